"""XDMF files, laid out as FEniCS, DOLFINx, meshio and ParaView do, give what went in."""

import h5py
import meshio
import numpy as np
import pytest

from pwg import InputError
from pwg.flows.formats.readers import read_grid
from pwg.flows.section import Section

POINTS = np.array([[x, y] for y in (0.0, 1.0, 2.0) for x in (0.0, 2.0, 3.0)])
QUADS = np.array([[n, n + 1, n + 4, n + 3] for n in (0, 1, 3, 4)])
TRIANGLES = np.sort(QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), axis=1)
FIRST_MESH = (
    "<xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]"
    '/*[self::Topology or self::Geometry])"/>'
)
FIRST_POINTS = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'


def flow(points):
    x, y = points[..., 0], points[..., 1]
    return np.stack([y * y + x, x * y], axis=-1)


def ramp(points):
    return points[..., :1] + 2 * points[..., 1:2]


def item(values):
    values = np.asarray(values)
    kind = "Int" if values.dtype.kind == "i" else "Float"
    shape, text = (" ".join(map(str, each)) for each in (values.shape, values.ravel()))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{text}</DataItem>'


def topology(cells=TRIANGLES, kind="Triangle"):
    return f'<Topology TopologyType="{kind}">{item(cells)}</Topology>'


def mesh(points=POINTS, cells=TRIANGLES, kind="Triangle"):
    return f'{topology(cells, kind)}<Geometry GeometryType="XY">{item(points)}</Geometry>'


def attribute(name, values, centre="Node"):
    kind = "Vector" if np.shape(values)[-1] in (2, 3) and np.ndim(values) > 1 else "Scalar"
    head = f'<Attribute Name="{name}" AttributeType="{kind}" Center="{centre}">'
    return f"{head}{item(values)}</Attribute>"


def uniform(name, *content, time=None):
    stamp = "" if time is None else f'<Time Value="{time}"/>'
    return f'<Grid Name="{name}" GridType="Uniform">{"".join(content)}{stamp}</Grid>'


def collection(name, *grids, kind="Temporal"):
    head = f'<Grid Name="{name}" GridType="Collection" CollectionType="{kind}">'
    return f"{head}{''.join(grids)}</Grid>"


def series(name, values_by_time):
    steps = [
        uniform(name, FIRST_MESH, attribute(name, values), time=time)
        for time, values in values_by_time.items()
    ]
    return collection(name, *steps)


@pytest.fixture
def read(tmp_path):
    def read_text(*grids, time=None, region=None):
        (path := tmp_path / "a.xdmf").write_text(
            '<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>'
            f'<Xdmf Version="3.0"><Domain>{"".join(grids)}</Domain></Xdmf>'
        )
        return read_grid(path, time, region)

    return read_text


@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_meshios_mixed_cells_are_read(tmp_path, form):
    blocks = [("line", [[0, 1]]), ("quad", QUADS[:2]), ("triangle", TRIANGLES[4:])]
    on_cells = {"k": [[0.5], [1.5, 2.5], [3.5, 4.5, 5.5, 6.5]]}
    written = meshio.Mesh(POINTS, blocks, {"u": flow(POINTS)}, on_cells)
    meshio.xdmf.write(path := tmp_path / "a.xdmf", written, data_format=form)
    grid = read_grid(path, None)
    assert grid.types.tolist() == [9, 9, 5, 5, 5, 5]
    assert grid.connectivity.tolist() == [*QUADS[:2].ravel(), *TRIANGLES[4:].ravel()]
    assert grid.cell_data["k"][:, 0] == pytest.approx(1.5 + np.arange(6))
    assert grid.point_data["u"] == pytest.approx(flow(grid.points))


def test_meshios_series_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # meshio puts the HDF5 file there
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, [("quad", QUADS)])
        for time in (0.5, 2):
            writer.write_data(time, {"u": time * flow(POINTS)})
    for wanted, time in ((None, 2), (0.5, 0.5)):
        grid = read_grid(tmp_path / "a.xdmf", wanted)
        assert grid.time == time and not grid.notes
        assert grid.point_data["u"] == pytest.approx(time * flow(POINTS))


def test_functions_saved_at_different_times(read):
    u, p = flow(POINTS), ramp(POINTS)
    grids = uniform("mesh", mesh()), series("u", {0: u, 1: 2 * u}), series("p", {1: p, 2: 3 * p})
    grid = read(*grids)
    assert grid.time == 1 and "p of a.xdmf is taken at the time 2" in grid.notes[0]
    assert grid.point_data["u"] == pytest.approx(2 * u)
    assert grid.point_data["p"] == pytest.approx(3 * p)
    grid = read(*grids, time=1)
    assert grid.point_data["p"] == pytest.approx(p) and not grid.notes
    grid = read(*grids, time=0)
    assert list(grid.point_data) == ["u"] and "does not have p" in grid.notes[0]
    with pytest.raises(InputError, match="no time 5; it has 0, 1, 2"):
        read(*grids, time=5)


@pytest.mark.parametrize(("cells", "kind"), [(TRIANGLES, "Triangle"), (QUADS, "Quadrilateral")])
def test_each_time_has_its_own_mesh(read, cells, kind):
    first = uniform("u", mesh(), attribute("u", flow(POINTS)), time=0)
    second = uniform("u", mesh(2 * POINTS, cells, kind), attribute("u", flow(2 * POINTS)), time=1)
    for time, width, count in ((None, 6, len(cells)), (0, 3, 8)):
        grid = read(collection("u", first, second), time=time)
        assert grid.points.max() == width and len(grid.types) == count
        assert grid.point_data["u"] == pytest.approx(flow(grid.points))


def test_tags_become_patches_and_regions(read, tmp_path):
    facets = topology([[0, 3], [6, 3], [0, 1]], "PolyLine"), attribute("f", [7, 7, 9], "Cell")
    cells = topology(TRIANGLES[[5, 0, 1], ::-1]), attribute("c", [2, 1, 1], "Cell")
    grids = [uniform("mesh", mesh()), series("u", {0: flow(POINTS)})]
    grids += [uniform("f", FIRST_POINTS, *facets), uniform("c", FIRST_POINTS, *cells)]
    grid = read(*grids)
    assert {name: each.tolist() for name, each in grid.regions.items()} == {"1": [0, 1], "2": [5]}
    assert list(grid.patches) == ["7", "9"] and not grid.cell_data
    base = Section(tmp_path, grid).base[0]
    on_left = base.vertices[base.cells[base.side_groups["7"]]]
    assert len(on_left) == 4 and not on_left[:, 0].any()
    part = read(*grids, region="1")
    assert part.points.max(axis=0).tolist() == [2, 1, 0] and len(part.patches["7"].types) == 1
    with pytest.raises(InputError, match='no region "3"; it has 1, 2'):
        read(*grids, region="3")


def test_the_unmarked_facets_of_fenics_are_no_patch(read):
    edges = np.unique(TRIANGLES[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=0)
    values = 3 * (POINTS[edges, 0] == 0).all(axis=1)
    points = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    facets = uniform("mesh", topology(edges, "PolyLine"), points, attribute("f", values, "Cell"))
    grid = read(uniform("mesh", mesh()), facets)
    assert {name: len(each.types) for name, each in grid.patches.items()} == {"3": 2}


def test_one_of_several_meshes_must_be_named(read):
    fluid = uniform("fluid", mesh(), attribute("u", flow(POINTS)))
    solid = uniform("solid", mesh(POINTS + 5), attribute("T", ramp(POINTS)))
    with pytest.raises(InputError, match=r"fluid \(with u\), solid \(with T\). Name one"):
        read(fluid, solid)
    with pytest.raises(InputError, match='no region "air".*fluid.*solid'):
        read(fluid, solid, region="air")
    grid = read(fluid, solid, region="solid")
    assert list(grid.point_data) == ["T"] and grid.points[0, 0] == 5
    grid = read(uniform("bare", mesh(POINTS + 5)), fluid)
    assert list(grid.point_data) == ["u"] and "fluid is read" in grid.notes[0]


def test_the_pieces_of_a_spatial_collection_are_joined(read):
    pieces = [
        uniform(name, mesh(POINTS + shift), attribute("u", flow(POINTS + shift)))
        for name, shift in (("left", [0, 0]), ("right", [3, 0]))
    ]
    grid = read(collection("all", *pieces, kind="Spatial"))
    assert len(grid.points) == 15 and list(grid.regions) == ["left", "right"]
    assert grid.point_data["u"] == pytest.approx(flow(grid.points))


def checkpoint(name, family, degree, values, cells=TRIANGLES, kind="Triangle"):
    """Return a function of FEniCS, from values [cell, local degree of freedom, component]."""
    listed = np.swapaxes(values, 1, 2).ravel()
    dofs = np.random.default_rng(0).permutation(len(listed))
    function = (
        f'<Attribute ItemType="FiniteElementFunction" ElementFamily="{family}" Name="{name}" '
        f'ElementDegree="{degree}" AttributeType="{"Vector" if values.shape[2] > 1 else "Scalar"}" '
        f'Center="Other">{item(dofs)}{item(listed[np.argsort(dofs)])}</Attribute>'
    )
    return collection(name, uniform(f"{name}_0", mesh(POINTS, cells, kind), function, time=0))


def test_a_checkpoint_on_triangles(read):
    corners = POINTS[TRIANGLES]
    opposite = (corners.sum(axis=1, keepdims=True) - corners) / 2
    centres = corners.mean(axis=1, keepdims=True)
    steps = ramp(corners) + (np.arange(8) == 0)[:, None, None]
    grid = read(
        checkpoint("u", "CG", 2, flow(np.hstack([corners, opposite]))),
        checkpoint("p", "CG", 1, ramp(corners)),
        checkpoint("d", "DG", 1, steps),
        checkpoint("k", "DG", 0, ramp(centres)),
        checkpoint("s", "CR", 1, ramp(opposite)),
    )
    assert set(grid.types) == {22} and len(grid.points) == 25
    assert grid.point_data["u"] == pytest.approx(flow(grid.points))
    assert grid.point_data["p"] == pytest.approx(ramp(grid.points))
    assert grid.point_data["d"][0] == pytest.approx([0.5])
    assert grid.cell_data["k"] == pytest.approx(ramp(centres[:, 0]))
    assert "s of a.xdmf is left out" in grid.notes[0] and "jump is 1 in d" in grid.notes[1]


def test_a_checkpoint_on_quadrilaterals(read):
    # FEniCS numbers a tensor product of the nodes 0, 1 and 1/2.
    places = np.array([[x, y] for y in (0, 1, 0.5) for x in (0, 1, 0.5)])
    nodes = POINTS[QUADS[:, :1]] + places * (POINTS[QUADS[:, 2:3]] - POINTS[QUADS[:, :1]])
    grid = read(
        checkpoint("u", "Q", 2, flow(nodes), QUADS, "Quadrilateral"),
        checkpoint("p", "Q", 1, ramp(nodes[:, [0, 1, 3, 4]]), QUADS, "Quadrilateral"),
    )
    assert grid.point_data["u"] == pytest.approx(flow(grid.points))
    assert grid.point_data["p"] == pytest.approx(ramp(grid.points))


def test_a_velocity_of_another_family_is_refused(read):
    corners = POINTS[TRIANGLES]
    with pytest.raises(InputError, match="cannot read u.*family RT.*CG 2"):
        read(checkpoint("u", "RT", 1, flow(corners)), checkpoint("p", "CG", 1, ramp(corners)))


@pytest.mark.parametrize(
    ("kind", "geometry", "arrays"),
    [
        ("2DCoRectMesh", "ORIGIN_DXDY", [[1.0, 5.0], [0.5, 2.0]]),
        ("2DRectMesh", "VXVY", [[5.0, 7.0, 9.0], [1.0, 1.5]]),
        ("2DSMesh", "X_Y", [2 * [[5.0, 7.0, 9.0]], [3 * [1.0], 3 * [1.5]]]),
    ],
)
def test_lattices_are_read(read, kind, geometry, arrays):
    points = np.array([[[x, y] for x in (5.0, 7.0, 9.0)] for y in (1.0, 1.5)])
    lattice = f'<Topology TopologyType="{kind}" Dimensions="2 3"/>'
    lattice += f'<Geometry GeometryType="{geometry}">{"".join(map(item, arrays))}</Geometry>'
    grid = read(uniform("a", lattice, attribute("u", flow(points))))
    assert grid.connectivity.tolist() == [0, 1, 4, 3, 1, 2, 5, 4]
    assert grid.point_data["u"] == pytest.approx(flow(grid.points))


def test_hyperslabs_are_cut_and_joined(read):
    whole = item(np.stack([0 * POINTS.T, flow(POINTS).T]))
    slabs = "".join(
        f'<DataItem ItemType="HyperSlab">{item([[1, axis, 0], [1, 1, 1], [1, 1, 9]])}{whole}'
        "</DataItem>"
        for axis in (0, 1)
    )
    joined = f'<DataItem ItemType="Function" Function="JOIN($0, $1, 0*$1)">{slabs}</DataItem>'
    grid = read(uniform("a", mesh(), f'<Attribute Name="u">{joined}</Attribute>'))
    assert grid.point_data["u"] == pytest.approx(np.pad(flow(POINTS), [(0, 0), (0, 1)]))


def test_another_local_file_may_be_included(read, tmp_path):
    (tmp_path / "mesh.xmf").write_text(f"<Xdmf><Domain>{uniform('m', mesh())}</Domain></Xdmf>")
    parts = [f'<xi:include href="mesh.xmf" xpointer="element(/1/1/1/{n})"/>' for n in (1, 2)]
    assert read(uniform("a", *parts)).connectivity.tolist() == TRIANGLES.ravel().tolist()


def stored(place):
    return f'<Attribute Name="u"><DataItem Format="HDF">{place}</DataItem></Attribute>'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (mesh() + stored("gone.h5:/u"), "gone.h5, which does not exist"),
        (mesh() + stored("a.h5:/v"), "lacks the data set /v"),
        (mesh() + stored("a.xdmf:/u"), "HDF5 cannot read"),
        (mesh() + stored("a.h5:/u"), "u has 4 values.* 9 points"),
        (mesh(cells=TRIANGLES + 1), "not among its 9 points"),
        (mesh(cells=[4, 0, 1, 4, 5, 0, 1], kind="Mixed"), "cut off"),
        (mesh(kind="Hexahedron_27"), "hexahedron_27"),
        (mesh().replace("8 3", "9 3"), "9 × 3 holds 24 numbers"),
        ('<xi:include href="file:///mesh.xmf"/>', "only local files"),
        ('<xi:include xpointer="xpointer(//Topology)"/>', "not in a.xdmf"),
        ('<xi:include xpointer="xpointer(//Grid)"/>', "contains itself"),
        ('<xi:include xpointer="xpointer(//Grid/..)"/>', "cannot follow"),
        (attribute("u", flow(POINTS)), "has no mesh"),
        ("<Topology>", "XML is damaged"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(read, tmp_path, content, words):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = np.zeros((4, 3))
    with pytest.raises(InputError, match=words):
        read(uniform("a", content))
