"""Meshes of shapes, against exact areas and lengths and against the shapes' own equations."""

import numpy as np
import pytest
from scipy.special import ellipe, gamma

from pwg.case.fields import CallableField, FormulaField
from pwg.errors import InputError
from pwg.formula.parser import parse
from pwg.formula.tokens import Tokens
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import cross
from pwg.mesh.shapes.meshing import mesh_shapes
from pwg.model.geometry import Ellipse, Line, Outline, Polygon, S, Shape
from pwg.monitor import Findings

PI = np.pi
UNIT = ((0.0, 0.0), (1.0, 1.0))
GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(10)


def shape(name, curve, hole=False):
    return Shape(name, f"case: shape.{name}", curve, hole)


def circle(name, x, y, radius, hole=False):
    return shape(name, Ellipse((x, y), (radius, radius)), hole)


def rectangle(name, left, bottom, right, top, hole=False):
    return shape(name, Polygon(((left, bottom), (right, bottom), (right, top), (left, top))), hole)


def outline(name, x, y, hole=False):
    return shape(name, Outline(*(parse(Tokens(each), {"s": S}) for each in (x, y))), hole)


def meshed(box, shapes=(), lines=(), periodic=(), max_size=None, monitor=None, **where):
    choices = {
        name: FormulaField(name, parse(Tokens(each), {}))
        if isinstance(each, str)
        else CallableField(name, each)
        for name, each in where.items()
    }
    lines = [Line("", "case: line", *each) for each in lines]
    findings = monitor or Findings()
    mesh = mesh_shapes("case: mesh", box, shapes, lines, choices, periodic, max_size, findings)
    assert monitor or not findings.warnings
    assert not tangled_cells(mesh).any()
    assert (jacobians(mesh) > 0).all()
    points = on_sides(mesh)[0].reshape(len(GAUSS), -1)
    inner = np.flatnonzero(mesh.across >= 0)
    gaps = points[:, inner] - points[::-1, mesh.across.ravel()[inner]]
    assert np.abs(gaps).max() < 1e-14 * np.abs(mesh.vertices).max()
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.vertices)))
    assert (sum(mesh.cell_groups.values()) == 1).all()
    return mesh


def jacobians(mesh):
    return cross(*mesh.maps.tangents(np.array(np.meshgrid(GAUSS, GAUSS)).reshape(2, -1)))


def on_sides(mesh):
    """The complex points and the speeds at the Gauss points of sides, [point, cell, side]."""
    one, points, speeds = np.ones_like(GAUSS), [], []
    for side, at in enumerate([(GAUSS, -one), (one, GAUSS), (-GAUSS, one), (-one, -GAUSS)]):
        x, y = mesh.maps.points(np.array(at))
        points.append(x + 1j * y)
        speeds.append(np.hypot(*mesh.maps.tangents(np.array(at))[side % 2]))
    return np.stack(points, -1), np.stack(speeds, -1)


def side_lengths(mesh):
    """The length of each side, of which an inner one has half."""
    return np.tensordot(WEIGHTS, on_sides(mesh)[1], 1) * np.where(mesh.across < 0, 1, 0.5)


def check(mesh, areas, lengths=None, rel=1e-12):
    """Compare the areas of all regions, where None is not checked, and some curves' lengths."""
    assert mesh.cell_groups.keys() == areas.keys()
    cell_areas = np.outer(WEIGHTS, WEIGHTS).ravel() @ jacobians(mesh)
    for name, area in areas.items():
        if area is not None:
            assert cell_areas[mesh.cell_groups[name]].sum() == pytest.approx(area, rel=rel, abs=0)
    for name, length in (lengths or {}).items():
        found = side_lengths(mesh)[mesh.side_groups[name]].sum()
        assert found == pytest.approx(length, rel=rel, abs=0)


def test_a_box_is_straight_and_its_sides_have_their_exact_coordinates():
    mesh = meshed(((0.0, 0.1), (0.7, 0.4)), [rectangle("a", -1, 0.2, 0.3, 1)])
    check(mesh, {"a": 0.06, "background": 0.15}, {"a": 0.5, "left": 0.3, "top": 0.7})
    assert mesh.fine_offsets is None
    assert not mesh.midnode_offsets.any()
    assert set(mesh.vertices[mesh.cells[mesh.side_groups["top"]], 1]) == {0.4}


@pytest.mark.parametrize(
    ("scale", "shift", "rel"), [(1, 0, 1e-12), (1e-6, 0, 1e-12), (1, 1e6, 1e-8)]
)
def test_a_pipe_in_its_casing_at_any_scale_and_place(scale, shift, rel):
    casing = circle("casing", shift, shift, scale)
    mesh = meshed(None, [casing, circle("pipe", shift, shift - 0.45 * scale, scale / 2, True)])
    lengths = {"casing": 2 * PI * scale, "pipe": PI * scale}
    check(mesh, {"casing": 0.75 * PI * scale**2}, lengths, rel)
    assert len(mesh.cells) < 200


def test_a_half_disc_keeps_its_axis_exactly():
    mesh = meshed(((0.0, -2.0), (2.0, 2.0)), [circle("ball", 0, 0.1, 1)])
    check(mesh, {"ball": PI / 2, "background": 8 - PI / 2}, {"ball": PI, "left": 4})
    cell, side = np.nonzero(mesh.side_groups["left"])
    assert not mesh.vertices[mesh.cells[cell, side], 0].any()
    assert not mesh.midnode_offsets[cell, side].any()
    assert not mesh.fine_offsets[cell[side == 0], :, 0].any()
    assert not mesh.fine_offsets[cell[side == 3], 0].any()


def test_later_shapes_lie_over_earlier_ones():
    lens = 2 * PI / 3 - np.sqrt(3) / 2
    mesh = meshed(None, [circle("a", 0, 0, 1), circle("b", 1, 0, 1)])
    check(mesh, {"a": PI - lens, "b": PI}, {"a": 4 * PI / 3, "b": 2 * PI})


def test_shapes_may_share_edges():
    shapes = [rectangle("a", 0, 0, 1, 1), rectangle("b", 1, 0.5, 2, 3), circle("c", 0, 0, 1, True)]
    check(meshed(None, shapes), {"a": 1 - PI / 4, "b": 2.5}, {"a": 2, "b": 7, "c": PI / 2})


def test_a_shape_that_leaves_no_trace_is_warned_of():
    findings = Findings()
    shapes = [circle("a", 0.5, 0.5, 0.25), outline("b", ".5 + sin(s + 1)/4", ".5 + cos(s + 1)/4")]
    mesh = meshed(UNIT, [*shapes, circle("c", 3, 3, 1, True)], monitor=findings)
    check(mesh, {"b": PI / 16, "background": 1 - PI / 16}, {"b": PI / 2})
    assert [each.split(": ")[1] for each in findings.warnings] == ["shape.a", "shape.c"]


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("radius", [0.15, -0.15, -0.29])
def test_circles_that_touch_or_nearly_touch_need_few_cells(gap, radius):
    x, y = 0.4 + (0.3 + radius + np.sign(radius) * gap) * np.array([0.8, 0.6])
    mesh = meshed(UNIT, [circle("a", 0.4, 0.4, 0.3), circle("b", x, y, abs(radius))])
    area = PI * (0.09 - (radius < 0) * radius**2)
    check(mesh, {"a": area, "b": PI * radius**2, "background": None}, {"a": 0.6 * PI})
    assert len(mesh.cells) < 500


def test_regions_that_meet_in_a_point_share_no_vertex():
    mesh = meshed(UNIT, [circle("hole", 0.5, 0.5, 0.5, True)])
    check(mesh, {"background": 1 - PI / 4}, {"hole": PI, "left": 1})
    quadrant = (mesh.vertices[mesh.cells].mean(axis=1) > 0.5) @ [1, 2]
    assert sum(len(np.unique(mesh.cells[quadrant == k])) for k in range(4)) == len(mesh.vertices)


@pytest.mark.parametrize(("radius", "rel"), [(1e-4, 1e-11), (1e-8, 1e-7)])
def test_a_tiny_shape(radius, rel):
    mesh = meshed(UNIT, [circle("wire", 0.3, 0.4, radius)])
    check(mesh, {"wire": PI * radius**2, "background": 1 - PI * radius**2}, rel=rel)
    assert len(mesh.cells) < 200 * np.log10(1 / radius) + 800


def test_thin_coatings_and_foils_need_few_cells():
    radii = {"a": 0.3002, "b": 0.3001, "c": 0.3}
    shapes = [circle(name, 0.5, 0.5, radius) for name, radius in radii.items()]
    mesh = meshed(UNIT, [*shapes, rectangle("foil", -1, 0.1, 2, 0.1001)])
    areas = {"a": PI * 0.6003e-4, "b": PI * 0.6001e-4, "c": PI * 0.09, "foil": 1e-4}
    check(mesh, areas | {"background": None}, rel=1e-11)
    assert len(mesh.cells) < 500


def test_an_ellipse():
    mesh = meshed(None, [shape("a", Ellipse((1, 2), (2, 1), 0.3))])
    check(mesh, {"a": 2 * PI}, {"a": 8 * ellipe(0.75)})
    x, y = mesh.vertices.T
    assert np.polyfit(x, y, 1)[0] > 0.1


@pytest.mark.parametrize(
    ("x", "y", "area", "length"),
    [
        ("cos(s)*(1 + cos(8*s)/10)", "sin(s)*(1 + cos(8*s)/10)", 1.005 * PI, None),
        ("cos(s)^3", "-sin(s)^3", 3 * PI / 8, 6),
        ("cos(s)*(1 - cos(s - 1))", "sin(s)*(1 - cos(s - 1))", 1.5 * PI, 8),
        ("max(cos(s), 0)", "sin(s)", PI / 2, PI + 2),
        ("cos(s)/max(abs(cos(s)), abs(sin(s)))", "sin(s)/max(abs(cos(s)), abs(sin(s)))", 4, 8),
        (
            "sign(cos(s))*abs(cos(s))^0.5",
            "sign(sin(s))*abs(sin(s))^0.5",
            4 * gamma(1.25) ** 2 / gamma(1.5),
            None,
        ),
    ],
)
def test_outlines_with_corners_cusps_and_singular_parameters(x, y, area, length):
    check(meshed(None, [outline("a", x, y)]), {"a": area}, length and {"a": length}, rel=1e-10)


@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("y < 0.0015", 0.0015),
        ("abs(y - 0.3) < 1e-6", 2e-6),
        ("max(abs(x - 0.5), abs(y - 0.5)) < 0.1 or x + y < 0.5", 0.165),
        ("hypot(x - 0.3, y - 0.6) < 1e-4", PI * 1e-8),
        ("(x - 0.5)^2 + (y - 0.5)^2 < 0.25", PI / 4),
        ("y < 0.5 + sin(9*x)/10", 0.5 + (1 - np.cos(9)) / 90),
        ("y < sqrt(x)", 2 / 3),
        ("(x - 0.3)^4 + (y - 0.6)^4 < 1e-16", 4e-8 * gamma(1.25) ** 2 / gamma(1.5)),
        ("mod(x, 0.25) < 0.1", 0.4),
        ("atan2(y - 0.5, x - 0.5) > pi/4", 0.375),
        ("(x - 0.3)*(y - 0.4) > 0", 0.54),
    ],
)
def test_the_borders_of_a_formula_are_mesh_lines(formula, area):
    check(meshed(UNIT, part=formula), {"part": area, "background": 1 - area}, rel=1e-10)


def test_a_formula_lies_over_the_shapes():
    mesh = meshed(UNIT, [circle("a", 0.5, 0.5, 0.25)], part="x < 0.5")
    check(mesh, {"part": 0.5, "a": PI / 32, "background": 0.5 - PI / 32}, {"a": PI / 4})


def test_an_opaque_function_chooses_whole_cells():
    mesh = meshed(UNIT, part=lambda x, y: np.array([float(each < 0.4) for each in x]))
    assert np.array_equal(mesh.cell_groups["part"], mesh.maps.points(np.zeros((2, 1)))[0, 0] < 0.4)


def test_a_border_that_cannot_be_traced_is_warned_of():
    findings = Findings()
    meshed(UNIT, monitor=findings, part="mod(1000*x, 1) < 0.5")
    assert "could not be traced" in next(iter(findings.warnings))


def test_lines_lie_along_edges():
    lines = [((-5, 0.5), (5, 0.5)), ((0.1, 0.75), (0.8, 0.75)), ((0.6, 0.4), (0.6, 0.9))]
    mesh = meshed(UNIT, [circle("hole", 0.5, 0.5, 0.25, True)], lines)
    check(mesh, {"background": 1 - PI / 16})
    points = on_sides(mesh)[0]
    x, y = points.real, points.imag
    offsets = y - 0.5, points - x.clip(0.1, 0.8) - 0.75j, points - 0.6 - 1j * y.clip(0.4, 0.9)
    found = [side_lengths(mesh)[np.abs(each).max(axis=0) < 1e-14].sum() for each in offsets]
    assert found == pytest.approx([0.5, 0.7, 0.4 - np.sqrt(0.0525)], rel=1e-12)


@pytest.mark.parametrize(
    ("box", "shapes"),
    [
        (UNIT, [circle("a", 0.5, 0.5, np.sqrt(0.78 / PI))]),
        (UNIT, [circle("a", 0.02, 0.3, 0.01), rectangle("b", 0.7, 0.8, 2, 2)]),
        (UNIT, [circle("a", 0.1, 0.3, 0.2, True), circle("b", 1.1, 0.3, 0.2, True)]),
        (((0.0, 0.0), (1.0, 0.001)), []),
    ],
)
def test_periodic_sides_are_exact_copies(box, shapes):
    mesh = meshed(box, shapes, periodic=(0, 1), monitor=(findings := Findings()))
    # Only the rectangle lacks its copies, beyond the right and the top.
    lone = sum(isinstance(each.curve, Polygon) for each in shapes)
    assert ["draw the shape again" in each for each in findings.warnings] == [True] * 2 * lone
    for axis, names in enumerate([("left", "right"), ("bottom", "top")]):
        first, second = (
            np.unique(mesh.vertices[[mesh.cells[on], np.roll(mesh.cells, -1, 1)[on]], 1 - axis])
            for on in (mesh.side_groups[name] for name in names)
        )
        assert np.array_equal(first, second)
        assert np.ptp(mesh.vertices[mesh.cells, axis], axis=1).max() < 0.35 * box[1][axis]


def test_small_spots_of_a_flat_formula_take_few_cells():
    mesh = meshed(UNIT, spots="sin(6*x)*sin(6*y) > 0.999999")
    assert len(mesh.cells) < 3000
    check(mesh, {"spots": 2 * PI * 1e-6 / 18, "background": None}, rel=1e-6)


def test_max_size_limits_the_cells():
    mesh = meshed(UNIT, [circle("a", 0.5, 0.5, 0.3)], max_size=0.03)
    assert 0.03 < side_lengths(mesh).max() * 2 < 0.09
    assert 1 < len(mesh.cells) * 0.03**2 < 3


def test_a_plate_with_many_holes_is_meshed_alike_each_time():
    holes = [circle(f"h{k}", 0.1 + k % 5 / 5, 0.1 + k // 5 / 5, 0.06, True) for k in range(25)]
    first, second = meshed(UNIT, holes), meshed(UNIT, holes)
    check(first, {"background": 1 - 25 * PI * 0.06**2}, {"h7": 0.12 * PI})
    assert len(first.cells) < 25 * 90
    assert np.array_equal(first.vertices, second.vertices)
    assert np.array_equal(first.cells, second.cells)


@pytest.mark.parametrize(
    ("box", "bad", "options", "message"),
    [
        (None, shape("a", Polygon(((0, 0), (1, 1), (1, 0), (0, 1)))), {}, "shape.a: .*crosses"),
        (None, shape("a", Polygon(((0, 0), (1, 1), (2, 2)))), {}, "shape.a: .*touches itself"),
        (None, outline("a", "cos(s)", "sin(2*s)"), {}, "shape.a: .*crosses"),
        (None, outline("a", "cos(2*s)", "sin(2*s)"), {}, "shape.a: .*once"),
        (None, outline("a", "cos(s)", "s"), {}, "shape.a: .*not closed"),
        (None, outline("a", "cos(s)", "log(sin(s))"), {}, "shape.a: .*not finite"),
        (None, outline("a", "cos(s)", "sin(s) + (abs(s - 2) < 1)"), {}, "shape.a: .*jumps"),
        (None, outline("a", "1", "2"), {}, "shape.a: .*one point"),
        (None, circle("a", 0, 0, 1, True), {}, "empty.*shape.a"),
        (UNIT, circle("a", 0, 0, 2, True), {}, "empty.*shape.a"),
        (None, circle("a", 1e12, 0, 1), {}, "nearer to the origin"),
        (UNIT, circle("a", 0, 0.5, 0.2, True), {"periodic": [0]}, "'left' and 'right'.*0.3"),
        (UNIT, circle("a", 0, 0.5, 0.2), {"max_size": 1e-5}, "past the limit"),
    ],
)
def test_refusals(box, bad, options, message):
    with pytest.raises(InputError, match=message):
        meshed(box, [bad], **options)


def depth(curve, points):
    """About the distance of complex points from a convex curve, positive inside it."""
    if isinstance(curve, Ellipse):
        local = (points - complex(*curve.centre)) * np.exp(-1j * curve.angle)
        first, second = curve.radii
        return (1 - np.hypot(local.real / first, local.imag / second)) * min(first, second)
    corners = np.array(curve.corners) @ [1, 1j]
    edges = np.roll(corners, -1) - corners
    return ((points[..., None] - corners) / edges * np.abs(edges)).imag.min(axis=-1)


def random_scene(seed):
    """Shapes that overlap by chance, on a lattice, or set against an earlier circle."""
    rng = np.random.default_rng(seed)

    def number(low, high):
        value = rng.uniform(low, high)
        return round(value, 1) if seed % 2 else value

    shapes = [circle("s0", number(0.3, 0.7), number(0.3, 0.7), number(0.1, 0.5))]
    for index in range(1, rng.integers(2, 7)):
        x, y, first, second = number(0, 1), number(0, 1), number(0.06, 0.4), number(0.06, 0.4)
        turn = np.exp(1j * rng.uniform(0, 7))
        gap = rng.choice([0, 0, 1e-8, -1e-8, 1e-6, -1e-6, 1e-4, -1e-4, 1e-2])
        centre, radius = complex(*shapes[0].curve.centre), shapes[0].curve.radii[0]
        match rng.integers(7):
            case 0:
                curve = Ellipse((x, y), (first, first))
            case 1:
                curve = Ellipse((x, y), (first, second), number(0, 3) * rng.integers(2))
            case 2:
                curve = rectangle("", x, y, x + first, y + second).curve
            case 3 | 4:
                first *= rng.choice([1, 1, -1, -1, 1e-3])
                at = centre + (radius + first + gap) * turn
                curve = Ellipse((at.real, at.imag), (abs(first), abs(first)))
            case 5:
                curve = Ellipse(shapes[0].curve.centre, (radius - gap, radius - gap))
            case _:
                corners = rng.choice([[0, 1 - 1j, 1 + 0.3j], [-1j, 1, 1j]]) * first
                corners = centre + (radius + gap + corners) * turn
                curve = Polygon(tuple(zip(corners.real, corners.imag)))
        shapes.append(shape(f"s{index}", curve, rng.random() < 0.25))
    lines = [[(number(0, 1), number(0, 1)) for _ in "ab"] for _ in range(rng.integers(3))]
    return UNIT if rng.random() < 0.7 else None, shapes, lines


@pytest.mark.parametrize("seed", range(12))
def test_random_scenes_obey_the_equations_of_their_shapes(seed):
    box, shapes, lines = random_scene(seed)
    mesh = meshed(box, shapes, lines, monitor=Findings())

    def region_at(points):
        names = np.full(points.shape, "background" if box else "", object)
        for each in shapes:
            names[depth(each.curve, points) > 0] = "" if each.is_hole else each.name
        return names

    region = np.empty(len(mesh.cells), object)
    for name, cells in mesh.cell_groups.items():
        region[cells] = name
    x, y = mesh.maps.points(np.zeros((2, 1)))[:, 0]
    is_clear = np.min([np.abs(depth(each.curve, x + 1j * y)) for each in shapes], axis=0) > 1e-10
    assert (region == region_at(x + 1j * y))[is_clear].all()

    probes = np.random.default_rng([seed, 1]).random((2, 200))
    point, cell, _ = locate(mesh, probes)
    found = np.full(200, "", object)
    found[point] = region[cell]
    assert (found == region_at(probes[0] + 1j * probes[1])).all()

    is_border = (mesh.across < 0) | (region[mesh.across // 4] != region[:, None])
    assert np.array_equal(np.any([*mesh.side_groups.values()], axis=0), is_border)
    points = on_sides(mesh)[0]
    for each in shapes:
        if each.name in mesh.side_groups:
            # Curves within 1e-10 of each other are drawn together.
            assert np.abs(depth(each.curve, points[:, mesh.side_groups[each.name]])).max() < 3e-10
