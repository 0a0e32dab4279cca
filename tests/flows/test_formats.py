"""One flow in every format gives the flux of its formula, and keeps a constant constant."""

import sys
from functools import cache

import meshio
import numpy as np
import pytest

from pwg import InputError
from pwg.preprocess import prepare
from pwg.problem.analysis.offset import Offset
from tests.support import flows, meshes
from tests.support.flows import CHANNEL, ENDS, flow_case
from tests.support.solving import Listener, last_step

SETTINGS = {"mesh__layers": "off", "adapt__levels": 1, "adapt__marking": "uniform"}


@cache
def right_flux():
    case = flow_case(CHANNEL, ["6*y*(1 - y)", 0], adapt__levels=3, adapt__marking="uniform")
    return last_step(case).solution.flux("floor")


def noisy(x, y):
    return flows.poiseuille(x, y) * (1 + 0.05 * np.random.default_rng(0).normal(size=len(x)))


def write(path, kind, velocity=flows.poiseuille):
    if kind is None:
        return flows.write_table(path, flows.table(velocity))
    if isinstance(kind, int):
        return flows.finite_volumes(path, velocity, thin=kind)
    return flows.finite_elements(path, kind, velocity, (8, 4) if kind[-1] in "689" else (8, 24))


each_file = pytest.mark.parametrize(
    ("name", "kind", "is_the_mesh"),
    [
        ("a.vtm", 0, True),
        ("a.vtm", 1, True),
        ("a.vtm", 2, False),
        ("a.vtu", 2, True),
        ("a.vtk", 1, False),
        ("a.vtu", "triangle", False),
        ("a.vtu", "triangle6", True),
        ("a.vtk", "quad", True),
        ("a.vtu", "quad8", False),
        ("a.xdmf", "quad9", True),
        ("a.xdmf", "triangle6", False),
        ("a.csv", None, False),
    ],
)


@each_file
def test_the_flux_is_that_of_the_formula(tmp_path, name, kind, is_the_mesh):
    path, listener = write(tmp_path / name, kind), Listener()
    is_named = is_the_mesh and path.suffix == ".vtm"
    boundary = {"inlet": {"value": 0}, "floor": {"value": "min(x, 1)"}} if is_named else {}
    case = flow_case(path if is_the_mesh else CHANNEL, path, ENDS | boundary, **SETTINGS)
    flux = last_step(case, listener).solution.flux("floor")
    assert flux == pytest.approx(right_flux(), rel=4e-3)
    assert any("Walls with slip: none" in note for note in listener.notes)
    assert not listener.warnings


@each_file
def test_noise_makes_no_source(tmp_path, monkeypatch, name, kind, is_the_mesh):
    # The solver would take the constant off, and have nothing left to get wrong.
    monkeypatch.setattr(prepare, "find_offset", lambda *_, **__: Offset())
    path = write(tmp_path / name, kind, noisy)
    boundary = {"inlet": ENDS["inlet"] | {"value": 300}, "default": {"flux": 0}}
    if is_the_mesh and path.suffix == ".vtm":
        boundary["inlet"] = {"value": 300}
    mesh = path if is_the_mesh else CHANNEL
    strict = {"equation__form": "conservative", "solver__kind": "direct"}
    step = last_step(flow_case(mesh, path, boundary, 1e-3, **strict))
    assert [step.u_min, step.u_max] == pytest.approx([300, 300], rel=1e-9)
    inflow, outflow = step.solution.flux("inlet"), step.solution.flux("default")
    assert inflow == pytest.approx(-outflow, rel=1e-9)
    assert outflow == pytest.approx(300, rel=0.05)  # the inlet's noise is kept


def test_polygons_serve_as_data_and_as_a_mesh(tmp_path):
    plane, quads = meshes.grid(40, 20)
    corners = plane[quads] * [4, 1]
    nodes = np.insert(corners, 1, corners[:, :2].mean(axis=1), axis=1)
    points, cells = nodes.reshape(-1, 2), np.arange(5 * len(quads)).reshape(-1, 5)
    values = {"U": flows.poiseuille(*points.T).T}
    grid = flows.vtk_grid(np.pad(points, [(0, 0), (0, 1)]), 7, cells, on_points=values)
    path = flows.write_vtk(tmp_path / "polygons.vtu", grid)
    for mesh in (path, CHANNEL):
        flux = last_step(flow_case(mesh, path, **SETTINGS)).solution.flux("floor")
        assert flux == pytest.approx(right_flux(), rel=4e-3)


def test_a_3d_mesh_is_refused(tmp_path):
    points = np.reshape(np.meshgrid(*3 * [[0, 1, 2]], indexing="ij"), (3, -1)).T
    first = np.flatnonzero((points < 2).all(axis=1))
    grid = flows.vtk_grid(points, 12, first[:, None] + [0, 9, 12, 3, 1, 10, 13, 4])
    with pytest.raises(InputError, match="the mesh is 3D"):
        last_step(flow_case(flows.write_vtk(tmp_path / "cube.vtu", grid), [1, 0]))


@pytest.mark.parametrize("name", ["a.vtu", "a.vtm", "a.vtk", "a.xdmf", "a.foam", "a.csv"])
def test_a_damaged_or_missing_file_is_named(tmp_path, name):
    with pytest.raises(InputError, match=name):
        last_step(flow_case(CHANNEL, tmp_path / name))
    (tmp_path / name).write_text("<VTKFile")
    with pytest.raises(InputError, match=name):
        last_step(flow_case(CHANNEL, tmp_path / name))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": "u"}, 'no vector field "u". It has U'),
        ({"time": 3}, "no time 3"),
        ({"walls": ["flor"]}, "flor.*floor"),
        ({"length_unit": 1e-3}, r"outside the data.* at \("),
    ],
)
def test_wrong_options_are_named(tmp_path, options, words):
    path = flows.finite_volumes(tmp_path / "a.vtu")
    with pytest.raises(InputError, match=words):
        last_step(flow_case(CHANNEL, {"file": str(path), **options}))


def test_without_vtk_the_extra_is_named(tmp_path, monkeypatch):
    path = flows.finite_volumes(tmp_path / "a.vtu")
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    with pytest.raises(InputError, match="optional extra `cfd`"):
        last_step(flow_case(path, path))


def test_an_xdmf_series_is_read_at_the_time_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # meshio puts the HDF5 file there
    plane, quads = meshes.grid(4, 4)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as series:
        series.write_points_cells(plane * [4, 1], [("quad", quads)])
        for time in (0.5, 2):
            series.write_data(time, {"U": np.full_like(plane, time) * [1, 0]})
    boundary = {"inlet": ENDS["inlet"] | {"value": 1}, "default": {"flux": 0}}
    for options, speed in (({}, 2), ({"time": 0.5}, 0.5)):
        step = last_step(flow_case(CHANNEL, {"file": "a.xdmf", **options}, boundary))
        assert step.solution.flux("inlet") == pytest.approx(-speed, rel=1e-6)


@pytest.mark.parametrize("normal", [0, 1])
def test_a_gmsh_mesh_may_lie_in_another_plane(tmp_path, normal):
    plane, quads = meshes.grid(8, 4)
    points = np.insert(plane * [4, 1], normal, 0.5, axis=1)
    tags = {f"gmsh:{kind}": [np.ones(len(quads), int)] for kind in ("physical", "geometrical")}
    meshio.Mesh(points, [("quad", quads)], cell_data=tags).write(tmp_path / "a.msh", "gmsh22")
    turned, flat = (
        last_step(flow_case(mesh, ["6*y*(1 - y)", 0])).solution.flux("floor")
        for mesh in (tmp_path / "a.msh", CHANNEL)
    )
    assert turned == pytest.approx(flat, rel=1e-7)
