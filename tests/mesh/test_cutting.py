"""Cutting along a curve keeps every cell's shape, and puts the whole curve on edges."""

from dataclasses import replace

import numpy as np
import pytest

from pwg.errors import InputError
from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.build.grading import grade, grade_box
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.cutting.along_curve import cut_along
from pwg.mesh.cutting.curves import Segment, SmoothCurve
from pwg.mesh.geometry.curved_sides import FINE_NODES, curvature_of
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.periodicity import is_wide_enough, joined_along, partners
from pwg.mesh.geometry.sides import Sides
from tests.support import meshes

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
GAUSS = (NODES[:, None] + 1) / 2


def box(columns=4, rows=4):
    return box_mesh(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))


def periodic(mesh, axes=(0, 1)):
    for axis in axes:
        names = [("right", "left"), ("top", "bottom")][axis]
        here, there = (Sides.flagged(mesh, mesh.side_groups[name]) for name in names)
        mesh = joined_along(mesh, here, there[partners(here, there, np.eye(2)[:, [axis]])])
    return mesh


def slit_box():
    """The unit square with a slit from (0, 0.5) to (0.5, 0.5)."""
    mesh = box()
    doubled = np.flatnonzero((mesh.vertices[:, 1] == 0.5) & (mesh.vertices[:, 0] < 0.5))
    above = np.arange(len(mesh.vertices))
    above[doubled] = len(above) + np.arange(len(doubled))
    is_above = mesh.vertices[mesh.cells, 1].mean(axis=1, keepdims=True) > 0.5
    return replace(
        mesh,
        vertices=np.vstack([mesh.vertices, mesh.vertices[doubled]]),
        cells=np.where(is_above, above[mesh.cells], mesh.cells),
    )


def true_ring(path):
    """The ring between the radii 1 and 2, exact to rounding."""
    mesh = gmsh_mesh(meshes.annulus(path, 16, 2))
    corners = mesh.vertices[mesh.cells] @ [1, 1j]
    s, t = FINE_NODES.T
    shapes = np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
    turns = np.exp(1j * np.angle(corners / corners[:, :1]) @ shapes)
    nodes = np.abs(corners) @ shapes * turns * corners[:, :1] / np.abs(corners[:, :1])
    offsets, fine = curvature_of(np.stack([nodes.real, nodes.imag], axis=-1))
    return replace(mesh, midnode_offsets=offsets, fine_offsets=fine)


def graded(mesh, grader=grade):
    return grader(mesh, np.where(mesh.across < 0, 1e-9, np.inf), 3).mesh


MAKERS = {
    "box": lambda path: box(),
    "one cell": lambda path: box(1, 1),
    "periodic": lambda path: periodic(box(3, 4)),
    "slit": lambda path: slit_box(),
    "distorted": lambda path: gmsh_mesh(meshes.distorted_square(path, 5, degrees=30)),
    "mixed": lambda path: gmsh_mesh(meshes.unstructured_square(path, 3)),
    "l-shape": lambda path: gmsh_mesh(meshes.l_shape(path)),
    "disc": lambda path: gmsh_mesh(meshes.disc(path)),
    "ring": lambda path: gmsh_mesh(meshes.annulus(path)),
    "true ring": true_ring,
    "graded box": lambda path: graded(box(2, 2), grade_box),
    "graded mixed": lambda path: graded(gmsh_mesh(meshes.unstructured_square(path, 2, degrees=30))),
    "graded ring": lambda path: graded(gmsh_mesh(meshes.annulus(path))),
    "graded true ring": lambda path: graded(true_ring(path)),
}


def areas(mesh):
    reference = np.array(np.meshgrid(NODES, NODES)).reshape(2, -1)
    jacobians = cross(*mesh.maps.tangents(reference))
    assert jacobians.min() > 0
    return np.outer(WEIGHTS, WEIGHTS).ravel() @ jacobians


def length(mesh, flags):
    return (WEIGHTS / 2 @ Sides.flagged(mesh, flags).speeds(GAUSS)).sum()


def checked_cut(mesh, curve, distance=1e-13):
    """Cut, check all that holds for any curve, and return the result and the flagged length."""
    cut, is_left = cut_along("line.a", mesh, curve)
    new = cut.mesh
    assert not tangled_cells(new).any()
    np.testing.assert_array_equal(new.vertices[: len(mesh.vertices)], mesh.vertices)
    np.testing.assert_array_equal(np.unique(new.cells), np.arange(len(new.vertices)))
    np.testing.assert_allclose(np.bincount(cut.parent, areas(new)), areas(mesh), 1e-11, 1e-14)
    np.testing.assert_array_equal(new.across < 0, cut.inherit(mesh.across < 0, False))
    np.testing.assert_array_equal(new.is_seam, cut.inherit(mesh.is_seam, False))
    assert mesh.joined is None or is_wide_enough(new)
    assert (
        mesh.midnode_offsets.any()
        or isinstance(curve, SmoothCurve)
        or not new.midnode_offsets.any()
    )
    for name, flags in mesh.side_groups.items():
        assert length(new, new.side_groups[name]) == pytest.approx(length(mesh, flags), rel=1e-11)

    inner = Sides.flagged(new, new.across >= 0)
    facing = Sides(new, *np.divmod(new.across[new.across >= 0], 4))
    gaps = inner.points(GAUSS) - facing.points(1 - GAUSS)
    is_seam = new.is_seam[new.across >= 0]
    assert np.abs(gaps - is_seam * gaps.round()).max(initial=0) < 1e-13

    sides = Sides.flagged(new, is_left)
    stations, offsets = curve.project(sides.points(GAUSS))
    assert np.abs(offsets).max(initial=0) <= distance
    assert (stations[-1] > stations[0]).all()
    return cut, length(new, is_left)


def length_inside(mesh, curve):
    """The length of a curve in a mesh, from its crossings with a fine polygon of the boundary."""
    walls = Sides.flagged(mesh, (mesh.across < 0) | mesh.is_seam)
    outline = walls.points(np.linspace(0, 1, 2001 if mesh.midnode_offsets.any() else 2)[:, None])
    stations, offsets = curve.project(outline)
    entering = np.diff(1 * (offsets <= 0), axis=0)
    point, wall = np.nonzero(entering)
    share = offsets[point, wall] / (offsets[point, wall] - offsets[point + 1, wall])
    places = (1 - share) * stations[point, wall] + share * stations[point + 1, wall]
    return -entering[point, wall] @ places.clip(0, curve.length)


def random_segment(mesh, random):
    """A segment between any points, or ones at or very near vertices and sides."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)

    def point():
        kind = random.integers(4)
        if kind == 0:
            return low + (high - low) * random.uniform(-0.2, 1.2, 2)
        side = Sides.every(mesh)[random.integers(mesh.cells.size, size=1)]
        on_side = side.points(np.array([[random.choice([0, 0, 0.5, random.random()])]])).ravel()
        return on_side + (kind == 1) * 10 ** random.uniform(-13, -2) * random.normal(size=2)

    while np.hypot(*((start := point()) - (end := point()))) < 1e-3:
        pass
    beyond = random.choice([0, 0, 3], 2)
    return Segment(start - beyond[0] * (end - start), end + beyond[1] * (end - start))


def circle(centre, radius, first, last, count=400):
    angles = np.linspace(first, last, count)
    radial = np.array([np.cos(angles), np.sin(angles)])
    tangents = np.sign(last - first) * np.array([-radial[1], radial[0]])
    return SmoothCurve(np.reshape(centre, (2, 1)) + radius * radial, tangents)


@pytest.mark.parametrize("name", MAKERS)
def test_random_and_degenerate_segments_are_followed_over_their_length(name, tmp_path):
    mesh, random = MAKERS[name](tmp_path / "a.msh"), np.random.default_rng(len(name))
    for _ in range(4):
        line = random_segment(mesh, random)
        # A segment along the boundary counts on one side of it only.
        shifts = 5e-6 * np.array([[0, 0], [1, 0.3], [-1, -0.3], [0.3, -1], [-0.3, 1]])
        lengths = [length_inside(mesh, Segment(line.start + d, line.end + d)) for d in shifts]
        assert min(lengths) - 3e-5 <= checked_cut(mesh, line, 1e-5)[1] <= max(lengths) + 3e-5


@pytest.mark.parametrize(
    ("name", "start", "end", "inside"),
    [
        ("box", (-1, -1), (2, 2), 2**0.5),
        ("box", (0.1, 0.5), (0.9, 0.5), 0.8),
        ("box", (0.1, 0.1), (0.103, 0.104), 0.005),
        ("box", (0.1, 0), (0.6, 0), 0.5),
        ("box", (0.6, 0), (0.1, 0), 0),
        ("box", (0, 5e-6), (1, 1 + 5e-6), 2**0.5 * (1 - 5e-6)),
        ("periodic", (0, 0.1), (1, 0.1), 1),
        ("periodic", (0, 0.1), (1, 0.85), 1.25),
        ("periodic", (0, 0), (1, 1), 2**0.5),
        ("slit", (0.1, 0), (0.4, 0.4), 0.5),
        ("slit", (0.1, 0), (0.1, 1), 1),
        ("slit", (0.1, 0.5), (0.9, 0.5), 0.8),
        ("ring", (-3, 0), (3, 0), 2),
        ("true ring", (-3, 0.6), (3, 0.6), 2 * (3.64**0.5 - 0.8)),
        ("true ring", (-3, 1), (3, 1), 2 * 3**0.5),
        ("graded true ring", (-3, 0.999), (3, 0.999), 2 * (3.001999**0.5 - 0.001999**0.5)),
        ("graded box", (0.3, 2e-9), (0.9, 0.8 + 2e-9), 1),
    ],
)
def test_a_segment_has_its_exact_length_inside(name, start, end, inside, tmp_path):
    found = checked_cut(MAKERS[name](tmp_path / "a.msh"), Segment(start, end))[1]
    assert found == pytest.approx(inside, abs=1e-10)


def test_a_segment_along_the_edges_of_a_single_precision_mesh_cuts_nothing():
    mesh = box(10, 10)
    turn = np.array(meshes.rotation(20)(*np.eye(2)))
    mesh = replace(mesh, vertices=(mesh.vertices @ turn.T).astype(np.float32).astype(float))
    cut, is_left = cut_along("line.a", mesh, Segment(turn @ [0.3, 0], turn @ [0.3, 1]))
    assert cut.mesh is mesh
    centres = mesh.maps.centres[:, is_left.any(axis=1)]
    np.testing.assert_allclose((turn.T @ centres)[0], np.full(10, 0.25), atol=1e-6)


def test_a_segment_that_ends_on_the_boundary_from_outside_cuts_nothing():
    mesh = box()
    cut, is_left = cut_along("line.a", mesh, Segment((-1, 0.3), (0, 0.3)))
    assert cut.mesh is mesh
    assert not is_left.any()


def test_cells_far_from_the_curve_stay_whole():
    mesh, line = box(60, 60), Segment((0.203, 0.11), (0.81, 0.72))
    cut, _ = checked_cut(mesh, line)
    is_split = np.bincount(cut.parent) > 1
    assert line.is_near(mesh.maps.centres[:, is_split], np.full(is_split.sum(), 2.5 / 60)).all()


def test_each_thin_row_that_is_crossed_gains_one_cell(tmp_path):
    mesh = MAKERS["graded true ring"](tmp_path / "a.msh")
    cut, _ = checked_cut(mesh, Segment((0.5, 0.05), (3, 0.4)))
    assert len(cut.parent) == len(mesh.cells) * 17 // 16


@pytest.mark.parametrize("name", ["box", "mixed", "periodic", "graded box"])
@pytest.mark.parametrize("radius", [0.25, 0.37])
def test_a_circular_arc_is_followed_closely(name, radius, tmp_path):
    """The smaller circle touches the grid lines of the box at vertices."""
    mesh = MAKERS[name](tmp_path / "a.msh")
    curve = circle((0.5, 0.5), radius, 0.3, 5)
    assert checked_cut(mesh, curve, 1e-10)[1] == pytest.approx(4.7 * radius, abs=1e-10)


def test_a_curve_leaves_through_thin_curved_rows_and_comes_back(tmp_path):
    mesh = MAKERS["graded true ring"](tmp_path / "a.msh")
    # The unit circles around (0, 0) and (1, 0) meet at 120° and 240° of the second.
    found = checked_cut(mesh, circle((1, 0), 1, 1, 5), 1e-10)[1]
    assert found == pytest.approx(4 - 2 * np.pi / 3, abs=1e-10)


def test_a_spiral_whose_turns_share_cells_is_followed():
    angles = np.linspace(0, 4 * np.pi, 2000)
    points = np.exp((0.04 + 1j) * angles) / 4 + 0.5 + 0.5j
    tangents = (0.04 + 1j) * np.exp(1j * angles)
    curve = SmoothCurve(*(np.array([z.real, z.imag]) for z in (points, tangents)))
    exact = np.hypot(1, 0.04) / 0.16 * np.expm1(0.16 * np.pi)
    assert checked_cut(box(3, 3), curve, 1e-10)[1] == pytest.approx(exact, abs=1e-9)


def test_a_curve_that_crosses_itself_is_refused():
    t = np.linspace(-1.3, 1.3, 300)
    points = np.array([t**2, t**3 - t]) * 0.3 + [[0.13], [0.47]]
    curve = SmoothCurve(points, np.array([2 * t, 3 * t**2 - 1]))
    with pytest.raises(InputError, match=r"^line\.a: .* near \(0\.4\d*, 0\.4\d*\).* Move it"):
        cut_along("line.a", box(), curve)
