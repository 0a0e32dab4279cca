"""The cells of a file become a base mesh that covers the same area, with the same boundaries."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import Voronoi

from pwg import InputError
from pwg.flows.grid import BoundaryKind, Grid
from pwg.flows.section import Section
from pwg.mesh.geometry.sides import Sides

PATH = Path("a.vtu")


def grid_of(polygons, kind, **more):
    """Each cell has its own points."""
    points = np.vstack(polygons).astype(float)
    offsets = np.cumsum([0, *map(len, polygons)])
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    kinds = np.zeros(len(polygons), int) + kind
    return replace(Grid(points, kinds, offsets, np.arange(len(points)), {}, {}), **more)


def lifted(points, depth, normal=2):
    return np.insert(np.array(points, float), normal, depth, axis=1)


def extruded(polygons, normal=2, **more):
    solids = [np.vstack([lifted(each, depth, normal) for depth in (0, 1)]) for each in polygons]
    return grid_of(solids, 42, **more)


def patch(edges, normal=2, **values):
    """The faces point to the right of their edges."""
    faces = [np.vstack([lifted(e, 0, normal), lifted(e[::-1], 1, normal)]) for e in edges]
    faces = [face[::-1] for face in faces] if normal == 1 else faces
    return grid_of(faces, 9, cell_data={k: np.array(v, float) for k, v in values.items()})


def square(x, y, size=1):
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size + [x, y]


def squares(columns, rows):
    return [square(x, y) for y in range(rows) for x in range(columns)]


def refined(count, is_fine):
    """Squares, of which some are quartered. The others do not list the hanging nodes."""
    cells = []
    for cell in squares(count, count):
        quarters = [square(*cell[0] + corner / 2, 0.5) for corner in square(0, 0)]
        cells += quarters if is_fine(*cell.mean(axis=0)) else [cell]
    return cells


def area_of(polygons):
    x, y = np.moveaxis(polygons - polygons[..., :1, :], -1, 0)
    return (x * np.roll(y, -1, axis=-1) - y * np.roll(x, -1, axis=-1)).sum(axis=-1) / 2


def boundary_length(mesh):
    return Sides.flagged(mesh, mesh.across < 0).length.sum()


def assert_tiles(section, polygons, perimeter):
    mesh = section.base[0]
    areas = np.bincount(section.file_cells, area_of(mesh.vertices[mesh.cells]))
    assert areas == pytest.approx([abs(area_of(each)) for each in polygons], rel=1e-7)
    assert boundary_length(mesh) == pytest.approx(perimeter)


@pytest.mark.parametrize("origin", [(0, 0), (5e5 + 0.1, 5e6 + 0.1)])
@pytest.mark.parametrize("normal", [0, 1, 2])
def test_hanging_nodes_cost_few_cells(normal, origin):
    cells = [cell + origin for cell in refined(20, lambda x, y: np.hypot(x - 9, y - 8) < 5.2)]
    section = Section(PATH, extruded(cells, normal))
    assert_tiles(section, cells, 80)
    assert len(section.file_cells) < 1.2 * len(cells)
    assert section.centres == pytest.approx(np.mean(cells, axis=1), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_any_pattern_of_refinement_and_triangles_is_a_mesh(seed):
    random, cells = np.random.default_rng(seed), []
    for cell in refined(8, lambda x, y: random.random() < 0.4):
        cells += [cell[:3], cell[[0, 3, 2]]] if random.random() < 0.1 * seed else [cell]
    cells = [cell * [1, 1e-3] for cell in cells]
    assert_tiles(Section(PATH, grid_of(cells, 7)), cells, 16.016)


def test_voronoi_cells_carry_a_linear_function():
    seeds = np.random.default_rng(0).random((200, 2))
    mirrored = [seeds, *(abs(2 * np.array(at) - seeds) for at in ((1, 0), (0, 1)))]
    diagram = Voronoi(np.vstack([*mirrored, seeds * [-1, 1], seeds * [1, -1]]))
    cells = [diagram.vertices[diagram.regions[each]] for each in diagram.point_region[:200]]
    section = Section(PATH, grid_of(cells, 7))
    assert_tiles(section, cells, 4)
    assert len(section.file_cells) < 4 * len(cells)
    values = section.at_points(section.grid.points @ [[2], [-3], [0]] + 1)
    assert values[:, 0] == pytest.approx(section.points @ [2, -3] + 1)


@pytest.mark.parametrize(
    "cells",
    [
        [[[0, 0], [4, 0], [1, 1], [0, 4]], [[4, 0], [4, 4], [0, 4], [1, 1]]],
        [[[0, 0], [4, 0], [4, 1], [1, 1], [1, 4], [0, 4]], [[1, 1], [4, 1], [4, 4], [1, 4]]],
        [[[0, 0], [4, 0], [4, 4], [4, 4]], [[0, 0], [0, 0], [4, 4], [0, 4]]],
    ],
    ids=["dart", "L", "repeated corners"],
)
def test_concave_and_collapsed_cells_are_cut(cells):
    cells = [np.array(each, float) for each in cells]
    assert_tiles(Section(PATH, extruded(cells)), cells, 16)


def test_a_cell_that_cannot_be_cut_is_named():
    horseshoe = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]
    section = Section(PATH, grid_of([horseshoe], 7))
    with pytest.raises(InputError, match=r"cell at \(1.5, 1.35714\) .* too concave"):
        _ = section.base


def test_a_polyhedron_that_was_cut_into_pyramids_is_read():
    front, back = (lifted(square(1, 0), depth) for depth in (1, 0))
    faces = [front, back, *([front[k], front[k - 1], back[k - 1], back[k]] for k in range(4))]
    pyramids = [np.vstack([face, [1.5, 0.5, 0.5]]) for face in faces]
    cube = np.vstack([lifted(square(0, 0), depth) for depth in (0, 1)])
    grid = grid_of([cube, *pyramids], [12, *6 * [14]])
    points, nodes = np.unique(grid.points, axis=0, return_inverse=True)
    section = Section(PATH, replace(grid, points=points, connectivity=nodes.ravel()))
    assert list(section.cells) == [0, 1]
    assert_tiles(section, squares(2, 1), 6)


def test_round_off_is_closed_and_a_thin_gap_is_not():
    noise = 1e-14 * np.random.default_rng(0).normal(size=(12, 4, 2))
    assert_tiles(Section(PATH, grid_of(squares(4, 3) + noise, 9)), squares(4, 3), 14)
    apart = [square(0.1, 0), square(1.1 + 3e-6, 0)]
    assert_tiles(Section(PATH, grid_of(apart, 9)), apart, 8)


def test_single_precision_is_named_as_the_cause():
    cells = (np.array(squares(4, 4)) * 0.3 + [5e5, 5e6]).astype(np.float32)
    with pytest.raises(InputError, match="single precision"):
        _ = Section(PATH, grid_of(cells, 9)).base


def test_overlapping_cells_get_no_advice_on_gmsh():
    with pytest.raises(InputError, match=r"overlap .*\. Export a mesh whose cells meet"):
        _ = Section(PATH, grid_of([square(0, 0), square(0.5, 0.5)], 9)).base


def with_plate(rows, normal=2, **more):
    """A plate at x = 2 in 4 × 4 squares. The cells of `west` are to the left of it."""
    edges = np.array([[[2, y], [2, y + 1]] for y in rows])
    patches = {
        "west": patch(edges, normal, T=[[y] for y in rows]),
        "east": patch(edges[:, ::-1], normal, T=[[10 + y] for y in rows]),
    }
    data = {"T": np.ones((16, 1))}
    return extruded(squares(4, 4), normal, **{"patches": patches, "cell_data": data, **more})


@pytest.mark.parametrize("normal", [0, 1, 2])
@pytest.mark.parametrize("rows", [[1], [1, 2], [0, 1], [0, 1, 2, 3]])
def test_a_baffle_is_a_slit(rows, normal):
    section = Section(PATH, with_plate(rows, normal))
    assert_tiles(section, squares(4, 4), 16 + 2 * len(rows))
    mesh, values = section.base[0], section.on_patches("T")
    for name, outwards, least in (("west", 1, 0), ("east", -1, 10)):
        flags = mesh.side_groups[name]
        sides = Sides.flagged(mesh, flags)
        assert sides.length.sum() == len(rows)
        assert (mesh.across[flags] < 0).all()
        assert sides.normals(np.array([[0.5]]))[0] == pytest.approx(outwards)
        assert values[flags, 0] == pytest.approx(least + np.floor(sides.midpoints()[1]))
    assert np.isnan(values[~(mesh.side_groups["west"] | mesh.side_groups["east"])]).all()


def test_cyclic_faces_on_an_inner_edge_do_not_part_the_cells():
    mesh = Section(PATH, with_plate([1, 2], cyclic_patches=("west", "east"))).base[0]
    assert boundary_length(mesh) == 16


def test_regions_stay_joined_and_a_field_ends_at_its_own():
    is_fluid = np.arange(16) % 4 < 2
    grid = with_plate(
        range(4),
        regions={"fluid": np.flatnonzero(is_fluid), "solid": np.flatnonzero(~is_fluid)},
        cell_data={"T": np.where(is_fluid, 1, np.nan)[:, None]},
        patch_kinds={"T": {"west": BoundaryKind.NO_SLIP}},
    )
    section = Section(PATH, replace(grid, patches=dict(reversed(grid.patches.items()))))
    mesh = section.base[0]
    assert boundary_length(mesh) == 16
    is_west = mesh.vertices[mesh.cells, 0].mean(axis=1) < 2
    assert (mesh.cell_groups["fluid"] == is_west).all()
    assert mesh.side_groups["west"].sum() == 8
    walls = mesh.side_groups["west"] & is_west[:, None]
    assert (section.side_kinds("T") == walls * BoundaryKind.NO_SLIP).all()
    assert sorted(Section(PATH, grid).on_patches("T")[walls, 0]) == [0, 1, 2, 3]


def wedge(inner, outer, axis_at=0.0, **more):
    cells = np.array(squares(3, 2)) * [1, (outer - inner) / 2] + [0, inner]
    x, r = np.moveaxis(np.hstack([cells, cells]), -1, 0)
    angles = np.repeat([-0.04, 0.04], 4)
    solids = np.stack([x, axis_at + r * np.cos(angles), r * np.sin(angles)], axis=-1)
    return grid_of(solids, 12, **more)


@pytest.mark.parametrize(("inner", "outer"), [(0, 1), (100, 101), (-1000, -999)])
def test_a_wedge_is_projected_onto_its_middle_plane(inner, outer):
    section = Section(PATH, grid := wedge(inner, outer))
    assert section.is_wedge
    assert section.wedge_axis == "x"
    assert set(section.base[0].vertices[:, 1]) == set(grid.points[:, 1])


def test_the_patch_types_tell_a_wedge_that_is_too_thin_to_see():
    assert not Section(PATH, wedge(1e6, 1e6 + 1)).is_wedge
    assert Section(PATH, wedge(1e6, 1e6 + 1, is_wedge=True)).wedge_axis == "x"


def test_a_wedge_about_another_line_is_refused():
    with pytest.raises(InputError, match="move its axis onto a coordinate axis"):
        Section(PATH, wedge(0, 1, axis_at=0.5))


def test_a_mesh_two_cells_thick_is_refused():
    cubes = [
        np.vstack([lifted(cell, z), lifted(cell, z + 1)]) for cell in squares(2, 2) for z in (0, 1)
    ]
    with pytest.raises(InputError, match="the mesh is 3D"):
        Section(PATH, grid_of(cubes, 12))
