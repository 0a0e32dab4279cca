"""VTK files of each kind, as VTK writes them, give the points and values that went in."""

import json

import h5py
import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as models
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkFiltersCore import vtkStripper, vtkTriangleFilter
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

from pwg import InputError
from pwg.flows.formats.other_formats import refuse_known_binary
from pwg.flows.formats.readers import has_cells, read_grid
from pwg.flows.section import Section
from tests.support import meshes
from tests.support.flows import finite_volumes, vtk_grid

X, Y = np.linspace(1, 3, 5), np.linspace(0, 1.5, 4)
POINTS = np.array([[x, y, 0] for y in Y for x in X])
QUADS = np.array([[n, n + 1, n + 6, n + 5] for n in range(15) if n % 5 < 4])


def flow(points):
    x, y = np.transpose(points)[:2]
    return np.column_stack([y * y + x, x * y, 0 * x])


def with_arrays(data, on_points=None, on_cells=None):
    for arrays, fields in ((data.GetPointData(), on_points), (data.GetCellData(), on_cells)):
        for name, values in (fields or {}).items():
            array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
            array.SetName(name)
            arrays.AddArray(array)
    return data


def unstructured(points=POINTS, cells=QUADS, kind=9, **on_points):
    data = vtk_grid(points, kind, cells)
    data.GetPoints().SetData(numpy_to_vtk(np.array(points, float), deep=True))
    return with_arrays(data, on_points or {"U": flow(points)})


def image():
    data = models.vtkImageData()
    data.SetExtent(2, 6, 0, 3, 0, 0)
    data.SetSpacing(0.5, 0.5, 1)
    return with_arrays(data, {"U": flow(POINTS)})


def rectilinear():
    data = models.vtkRectilinearGrid()
    data.SetDimensions(5, 4, 1)
    for axis, line in zip("XYZ", (X, Y, np.zeros(1))):
        getattr(data, f"Set{axis}Coordinates")(numpy_to_vtk(line, deep=True))
    return with_arrays(data, {"U": flow(POINTS)})


def structured(points=POINTS, counts=(5, 4, 1)):
    data = models.vtkStructuredGrid()
    data.SetDimensions(*counts)
    data.SetPoints(vtkPoints())
    data.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    return with_arrays(data, {"U": flow(points)})


def filtered(data, *filters):
    for kind in filters:
        step = kind()
        step.SetInputData(data)
        step.Update()
        data = step.GetOutput()
    return data


def polygons():
    return filtered(unstructured(), vtkGeometryFilter)


def strips():
    return filtered(polygons(), vtkTriangleFilter, vtkStripper)


def write(path, data):
    if path.suffix == ".vtk":
        writer = vtkIOLegacy.vtkGenericDataObjectWriter()
    elif path.suffix == ".vtm":
        writer = vtkIOXML.vtkXMLMultiBlockDataWriter()
    else:
        writer = vtkIOXML.vtkXMLDataSetWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def multiblock(**blocks):
    data = models.vtkMultiBlockDataSet()
    for index, (name, block) in enumerate(blocks.items()):
        data.SetBlock(index, block)
        data.GetMetaData(index).Set(data.NAME(), name)
    return data


def collection(path, *datasets):
    lines = "".join(f"<DataSet {each}/>" for each in datasets)
    path.write_text(f'<VTKFile type="Collection"><Collection>{lines}</Collection></VTKFile>')
    return path


def area_and_perimeter(path, grid):
    mesh = Section(path, grid).base[0]
    corners = mesh.vertices[mesh.cells] @ [1, 1j]
    following = np.roll(corners, -1, axis=1)
    area = (corners.conj() * following).imag.sum() / 2
    return area, np.abs(following - corners)[mesh.across < 0].sum()


def check_rectangle(path, grid=None):
    grid = grid or read_grid(path, None)
    assert grid.point_data["U"] == pytest.approx(flow(grid.points))
    assert area_and_perimeter(path, grid) == pytest.approx((3, 7))
    return grid


KINDS = [
    (unstructured, ".vtu"),
    (image, ".vti"),
    (rectilinear, ".vtr"),
    (structured, ".vts"),
    (polygons, ".vtp"),
    (strips, ".vtp"),
]


@pytest.mark.parametrize(("make", "ending"), KINDS)
@pytest.mark.parametrize("is_legacy", [False, True])
def test_each_kind_of_data_set_is_read(tmp_path, make, ending, is_legacy):
    path = write(tmp_path / f"a{'.vtk' if is_legacy else ending}", make())
    grid = check_rectangle(path)
    assert has_cells(path) and len(grid.points) == 20
    assert grid.time is None and not grid.notes


def test_a_lattice_may_be_one_cell_thick_or_in_another_plane(tmp_path):
    thick = np.vstack([POINTS, POINTS + np.array([0, 0, 0.1])])
    check_rectangle(write(tmp_path / "thick.vts", structured(thick, (5, 4, 2))))
    path = write(tmp_path / "turned.vts", structured(POINTS[:, [0, 2, 1]].copy(), (5, 1, 4)))
    assert area_and_perimeter(path, read_grid(path, None)) == pytest.approx((3, 7))


def test_the_seam_of_a_ring_is_closed(tmp_path):
    ring = np.outer([1, 2], np.exp(2j * np.pi * np.arange(9) / 8)).ravel()
    points = np.column_stack([ring.real, ring.imag, np.zeros(18)])
    grid = read_grid(write(tmp_path / "a.vts", structured(points, (9, 2, 1))), None)
    assert len(grid.points) == 16


def pivlab(path, unit, values):
    head = f"# vtk DataFile Version 3.0\nVTK from PIVlab [{unit}]\nBINARY\n\n"
    head += "DATASET STRUCTURED_GRID\nDIMENSIONS 5 4 1\nPOINTS 20 float\n"
    middle = b"\nPOINT_DATA 20\nVECTORS velocity_vectors float\n"
    points, values = (each.astype(">f4").tobytes() for each in (POINTS, values))
    path.write_bytes(head.encode() + points + middle + values)
    return path


def test_pivlab_keeps_its_gaps_and_must_be_calibrated(tmp_path):
    values = flow(POINTS)
    values[7, :2] = np.nan
    grid = read_grid(pivlab(tmp_path / "a.vtk", "m/s", values), None)
    np.testing.assert_allclose(grid.point_data["velocity_vectors"], values)
    with pytest.raises(InputError, match="px/frame.*Calibrate"):
        read_grid(pivlab(tmp_path / "a.vtk", "px/frame", values), None)


def test_parallel_pieces_lose_their_ghosts_and_are_joined(tmp_path):
    column = np.arange(12) % 4
    for piece, is_own in enumerate([column < 2, column >= 2]):
        is_held = is_own | (column == 2 - piece)
        ghosts = (~is_own[is_held]).astype(np.uint8)
        fields = {"vtkGhostType": ghosts, "k": np.where(is_own, column, -1.0)[is_held]}
        data = with_arrays(unstructured(cells=QUADS[is_held]), on_cells=fields)
        write(tmp_path / f"{piece}.vtu", data)
    (path := tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="1">'
        '<PPointData><PDataArray type="Float64" Name="U" NumberOfComponents="3"/></PPointData>'
        '<PCellData><PDataArray type="UInt8" Name="vtkGhostType"/>'
        '<PDataArray type="Float64" Name="k"/></PCellData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    grid = check_rectangle(path)
    assert len(grid.points) == 20 and list(grid.cell_data) == ["k"]
    assert sorted(grid.cell_data["k"].ravel()) == sorted(column)
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match="1.vtu, which does not exist"):
        read_grid(path, None)


@pytest.mark.parametrize("name", ["a.pvd", "a.vtu.series"])
def test_a_series_is_read_at_the_time_asked_for(tmp_path, name):
    times = (10, 0.5, 2)
    for time in times:
        write(tmp_path / f"{time}.vtu", unstructured(U=time * flow(POINTS)))
    path = collection(tmp_path / name, *(f'timestep="{t}" file="{t}.vtu"' for t in times))
    if name.endswith("series"):
        path.write_text(json.dumps({"files": [{"name": f"{t}.vtu", "time": t} for t in times]}))
    for wanted, time in ((None, 10), (0.5, 0.5)):
        grid = read_grid(path, wanted)
        assert grid.time == time
        assert grid.point_data["U"] == pytest.approx(time * flow(POINTS))
    with pytest.raises(InputError, match="no time 3; it has 0.5, 2, 10"):
        read_grid(path, 3)


def test_parts_on_the_same_cells_pool_their_fields_unless_they_clash(tmp_path):
    write(tmp_path / "u.vtu", unstructured())
    write(tmp_path / "p.vtu", unstructured(p=POINTS[:, 0]))
    path = collection(tmp_path / "a.pvd", 'timestep="1" file="u.vtu"', 'timestep="1" file="p.vtu"')
    grid = check_rectangle(path)
    assert grid.point_data["p"][:, 0] == pytest.approx(grid.points[:, 0])
    write(tmp_path / "p.vtu", unstructured(U=2 * flow(POINTS)))
    with pytest.raises(InputError, match="on top of each other.*`region`: u, p"):
        read_grid(path, None)
    check_rectangle(path, read_grid(path, None, "u"))


def test_blocks_become_regions_and_keep_their_own_patches(tmp_path):
    def region(cells, **patches):
        lines = {name: unstructured(cells=[nodes], kind=4) for name, nodes in patches.items()}
        return multiblock(internal=unstructured(cells=cells), boundary=multiblock(**lines))

    is_left, middle = np.arange(12) % 4 < 1, [1, 6, 11, 16]
    air = region(QUADS[is_left], floor=[0, 1], to_wake=middle)
    wake = region(QUADS[~is_left], floor=[1, 2, 3, 4], to_air=middle)
    path = write(tmp_path / "a.vtm", multiblock(air=air, wake=wake))
    grid = check_rectangle(path)
    assert {name: len(cells) for name, cells in grid.regions.items()} == {"air": 3, "wake": 9}
    assert len(grid.patches["floor"].types) == 4 and "air, wake" in grid.notes[0]
    grid = read_grid(path, None, "air")
    assert area_and_perimeter(path, grid) == pytest.approx((0.75, 4))
    assert {name: len(each.types) for name, each in grid.patches.items()} == {
        "floor": 1,
        "to_wake": 3,
    }
    with pytest.raises(InputError, match='no region "water"; it has air, wake'):
        read_grid(path, None, "water")


def test_the_patches_of_a_finite_volume_mesh_keep_their_values(tmp_path):
    grid = read_grid(finite_volumes(tmp_path / "a.vtm", counts=(3, 2)), None)
    assert list(grid.patches) == ["inlet", "outlet", "floor", "roof"] and not grid.regions
    assert grid.patches["inlet"].cell_data["U"][:, 0] == pytest.approx([1.125, 1.125])


@pytest.mark.parametrize("cells", [[], np.arange(20)[:, None], [range(20)]])
def test_points_alone_have_no_cells(tmp_path, cells):
    grid = read_grid(write(tmp_path / "a.vtu", unstructured(cells=cells, kind=2)), None)
    assert not len(grid.types) and grid.offsets.tolist() == [0]
    assert grid.points == pytest.approx(POINTS)
    assert grid.point_data["U"] == pytest.approx(flow(POINTS))


def test_cells_with_their_own_points_are_joined_however_thin(tmp_path):
    plane, quads = meshes.grid(4, 10)
    points = np.pad(plane ** [1, 6], [(0, 0), (0, 1)])[quads.ravel()]
    points[:, :2] += 1e-10 * np.random.default_rng(0).normal(size=(160, 2))
    data = unstructured(points, np.arange(160).reshape(-1, 4))
    grid = read_grid(path := write(tmp_path / "a.vtu", data), None)
    assert len(grid.points) == 55 and not grid.notes
    assert area_and_perimeter(path, grid) == pytest.approx((1, 4))


def test_values_that_jump_are_averaged_with_a_note(tmp_path):
    points, values = POINTS[QUADS[:2].ravel()], np.repeat([1.0, 4.0], 4)
    data = unstructured(points, np.arange(8).reshape(2, 4), T=values)
    grid = read_grid(write(tmp_path / "a.vtu", data), None)
    assert grid.point_data["T"][:, 0] == pytest.approx(1 + 3 * (grid.points[:, 0] - 1))
    assert "The largest jump is 3 in T, or 75%" in grid.notes[0]


def test_a_slit_stays_open(tmp_path):
    points, cells = np.vstack([POINTS, POINTS[7]]), QUADS.copy()
    cells[4:8][cells[4:8] == 7] = 20
    grid = read_grid(write(tmp_path / "a.vtu", unstructured(points, cells)), None)
    assert len(grid.points) == 21


def lagrange_cells(kind, order, spacing=lambda place: place):
    """Return the rectangle in Lagrange cells, with the nodes in the order that VTK gives."""
    cell = models.vtkLagrangeTriangle() if kind == 69 else models.vtkLagrangeQuadrilateral()
    size = (order + 1) * (order + 2) // 2 if kind == 69 else (order + 1) ** 2
    cell.GetPointIds().SetNumberOfIds(size)
    cell.GetPoints().SetNumberOfPoints(size)
    cell.Initialize() if kind == 69 else cell.SetOrder(order, order)
    places = spacing(np.reshape(cell.GetParametricCoords(), (size, 3))[:, :2])
    corners = POINTS[QUADS[:, [[0, 1, 3], [2, 3, 1]] if kind == 69 else [0, 1, 3]].reshape(-1, 3)]
    points = (corners[:, :1] + places @ (corners[:, 1:] - corners[:, :1])).reshape(-1, 3)
    return unstructured(points, np.arange(len(points)).reshape(-1, size), kind)


@pytest.mark.parametrize("kind", [69, 70])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
def test_lagrange_cells_keep_their_nodes_and_a_quadratic_field(tmp_path, kind, order):
    data = lagrange_cells(kind, order)
    grid = check_rectangle(write(tmp_path / "a.vtu", data))
    steps = order if order < 3 else 2 * order
    assert len(grid.points) == (4 * steps + 1) * (3 * steps + 1)
    stored = vtk_to_numpy(data.GetPoints().GetData())
    assert {*map(tuple, stored.round(9))} <= {*map(tuple, grid.points.round(9))}


def test_unevenly_spaced_lagrange_nodes_are_taken_where_they_are(tmp_path):
    data = lagrange_cells(70, 3, lambda place: (1 - np.cos(np.pi * place)) / 2)
    check_rectangle(write(tmp_path / "a.vtu", data))


def test_triangles_of_seven_nodes_become_quadratic(tmp_path):
    corners = POINTS[QUADS[:, [[0, 1, 3], [2, 3, 1]]].reshape(-1, 3)]
    middles = (corners + np.roll(corners, -1, axis=1)) / 2
    points = np.hstack([corners, middles, corners.mean(axis=1, keepdims=True)]).reshape(-1, 3)
    data = unstructured(points, np.arange(len(points)).reshape(-1, 7), 34)
    grid = check_rectangle(write(tmp_path / "a.vtu", data))
    assert set(grid.types) == {22} and "seven nodes" in grid.notes[0]


@pytest.mark.parametrize(
    ("name", "valid", "masked"), [("vtkValidPointMask", 1, 0), ("vtkGhostType", 1, 2)]
)
def test_masked_points_have_no_values(tmp_path, name, valid, masked):
    flags = np.where(np.isin(np.arange(20), [6, 7]), masked, valid).astype(np.uint8)
    grid = read_grid(write(tmp_path / "a.vti", with_arrays(image(), {name: flags})), None)
    assert list(grid.point_data) == ["U"]
    assert np.flatnonzero(np.isnan(grid.point_data["U"]).any(axis=1)).tolist() == [6, 7]
    assert f"2 of the 20 points are masked by {name}" in grid.notes[0]


def test_blanked_cells_hide_the_points_within_them(tmp_path):
    data = with_arrays(structured(), on_cells={"k": np.ones(12)})
    data.BlankCell(0)
    grid = read_grid(write(tmp_path / "a.vts", data), None)
    assert list(grid.cell_data) == ["k"]
    for values in (grid.cell_data["k"], grid.point_data["U"]):
        assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [0]


@pytest.mark.parametrize(
    ("names", "vector"),
    [
        (["u", "v"], "velocity"),
        (["U_mean", "V_mean"], "velocity_mean"),
        (["velocity_x", "velocity_y"], "velocity"),
        (["Velocity:0", "Velocity:1"], "Velocity"),
        (["VelocityX", "VelocityY"], "Velocity"),
        (["x-velocity", "y-velocity"], "velocity"),
        (["Ux", "Uy"], "U"),
        (["Velocity_field,_x_component", "Velocity_field,_y_component"], "Velocity_field"),
        (["x", "y"], None),
        (["T1", "T2"], None),
        (["Points:0", "Points:1"], None),
    ],
)
def test_components_are_offered_as_a_vector(tmp_path, names, vector):
    scalars = dict(zip(names[::-1], flow(POINTS).T[1::-1]))
    fields = read_grid(write(tmp_path / "a.vtu", unstructured(**scalars)), None).point_data
    assert set(fields) - set(names) == {vector} - {None}
    assert not vector or fields[vector] == pytest.approx(flow(POINTS)[:, :2])


def test_components_do_not_compete_with_the_files_own_velocity(tmp_path):
    data = unstructured(U=flow(POINTS), U_x=POINTS[:, 0], U_y=POINTS[:, 1], Normals=POINTS)
    assert list(read_grid(write(tmp_path / "a.vtu", data), None).point_data) == ["U", "U_x", "U_y"]


def test_vtkhdf_is_read(tmp_path):
    with h5py.File(path := tmp_path / "a.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Version=[1, 0], Type=np.bytes_("UnstructuredGrid"))
        root.update(NumberOfPoints=[20], NumberOfCells=[12], NumberOfConnectivityIds=[48])
        root.update(Points=POINTS, Connectivity=QUADS.ravel(), Offsets=4 * np.arange(13))
        root.update({"Types": np.full(12, 9, np.uint8), "PointData/U": flow(POINTS)})
    check_rectangle(path)


@pytest.mark.parametrize("ending", [".vtu", ".vtk", ".vtm"])
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.9])
def test_a_truncated_file_is_refused(tmp_path, ending, share):
    data = multiblock(a=unstructured()) if ending == ".vtm" else unstructured()
    path = write(tmp_path / f"a{ending}", data)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="(?i)write it again"):
        read_grid(path, None)


def test_a_handwritten_legacy_file_is_read_unless_its_cells_do_not_add_up(tmp_path):
    text = (
        "# vtk DataFile Version 2.0\r\nCELLS 9 9\r\nASCII\r\nDATASET POLYDATA\r\n"
        "POINTS 3 float\r\n0 0 0 1 0 0 0 1 0\r\nPOLYGONS 1 4\r\n3 0 1 2\r\n"
        "POINT_DATA 3\r\nSCALARS T float\r\nLOOKUP_TABLE default\r\n1 2 3"
    )
    (path := tmp_path / "a.vtk").write_bytes(text.encode())
    assert read_grid(path, None).point_data["T"].tolist() == [[1], [2], [3]]
    path.write_bytes(text.replace("3 0 1 2", "3000000 0 1 2").encode())
    with pytest.raises(InputError, match='"POLYGONS 1 4" do not add up'):
        read_grid(path, None)


def test_other_faults_are_named(tmp_path):
    faults = {
        "not among its 20 points": unstructured(cells=QUADS + 1),
        "only lines": unstructured(cells=[[0, 1]], kind=3),
        "Bézier": unstructured(cells=[range(6)], kind=76),
    }
    for words, data in faults.items():
        with pytest.raises(InputError, match=words):
            read_grid(write(tmp_path / "a.vtu", data), None)
    with pytest.raises(InputError, match="lists itself"):
        read_grid(collection(tmp_path / "a.pvd", 'file="a.pvd"'), None)
    (tmp_path / "a.vtu").write_text("<Xdmf/>")
    with pytest.raises(InputError, match="not a VTK file, but an XDMF file"):
        read_grid(tmp_path / "a.vtu", None)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.cas.h5", b"\x89HDF\r\n\x1a\n", "from Fluent"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "the .xdmf file"),
        ("a.dat", b'(0 "fluent")', "from Fluent"),
        ("a.plt", b"#!TDV112", "Tecplot in ASCII"),
        ("B01.VC7", b"\0\0", "from DaVis"),
        ("a.xlsx", b"PK\x03\x04", "as a .csv"),
        ("a.xml", b"<?xml?><VTKFile>", "such as .vtu"),
    ],
)
def test_other_formats_get_their_own_advice(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=advice):
        refuse_known_binary(tmp_path / name)


@pytest.mark.parametrize("name", ["a.plt", "a.xls", "a.csv"])
def test_a_text_table_is_not_taken_for_another_format(tmp_path, name):
    (tmp_path / name).write_text("x y u v\n0 0 1 0\n")
    refuse_known_binary(tmp_path / name)
