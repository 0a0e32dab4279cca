"""Gmsh files in all their forms, and those that must be refused."""

import codecs
import re
import struct

import numpy as np
import pytest

from pwg import InputError
from pwg.mesh.build import validity
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.geometry.sides import Sides
from tests.support import meshes
from tests.support.geometry import areas, length
from tests.support.meshes import SQUARE_SIDES, grid, write_msh

FORMATS = [
    pytest.param({"version": version, "binary": binary}, id=version + "-binary" * binary)
    for version in ("2.2", "4.1")
    for binary in (False, True)
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a mesh.msh"


def refusal(path):
    """Return the message with which the mesh is refused, which must name the file."""
    with pytest.raises(InputError, match=re.escape(str(path))) as caught:
        gmsh_mesh(path)
    return str(caught.value)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "maker", [meshes.distorted_square, meshes.unstructured_square, meshes.triangle_square]
)
def test_cells_of_any_shape_and_sense_tile_the_square(path, maker, order, form):
    mesh = gmsh_mesh(maker(path, order=order, **form))
    assert areas(mesh).min() > 0
    assert areas(mesh).sum() == pytest.approx(1, abs=1e-14)
    assert not mesh.midnode_offsets.any()
    assert length(mesh, mesh.across < 0) == pytest.approx(4)
    for name, holds in SQUARE_SIDES.items():
        assert holds(*Sides.flagged(mesh, mesh.side_groups[name]).midpoints()).all()
        assert length(mesh, mesh.side_groups[name]) == pytest.approx(1)


@pytest.mark.parametrize("centres", [True, False], ids=["nine nodes", "eight nodes"])
def test_a_curved_ring_has_its_area_to_fourth_order(path, centres):
    errors = [
        abs(areas(gmsh_mesh(meshes.annulus(path, around, centres=centres))).sum() - 3 * np.pi)
        for around in (12, 24)
    ]
    assert errors[0] < 2e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("sense", [1, -1])
def test_curved_triangles_keep_their_walls_when_cut(path, sense):
    def bend(x, y):
        return x, y * (1 + x * (1 - x))

    points, cells = grid(2, 2)
    triangles = [cell[part][::sense] for cell in cells for part in ([0, 1, 2], [2, 3, 0])]
    mesh = gmsh_mesh(write_msh(path, points, triangles, SQUARE_SIDES, bend=bend, order=2))
    x, y = Sides.flagged(mesh, mesh.side_groups["top"]).points(np.array([[0.3], [0.9]]))
    np.testing.assert_allclose(y, 1 + x * (1 - x), atol=1e-14)
    assert areas(mesh).sum() == pytest.approx(7 / 6, abs=1e-14)


@pytest.mark.parametrize("form", FORMATS)
def test_groups_may_overlap_lie_inside_or_have_only_a_number(path, form):
    curves = {
        "hot side": lambda x, y: x == 0,
        "ends": lambda x, y: x in (0, 1),
        "wire": lambda x, y: x == 0.5,
        77: lambda x, y: y == 0,
    }
    regions = {"all": lambda x, y: True, "ends": lambda x, y: abs(x - 0.5) > 0.25}
    mesh = gmsh_mesh(write_msh(path, *grid(4, 2), curves, regions, **form))
    lengths = {name: length(mesh, flags) for name, flags in mesh.side_groups.items()}
    assert lengths == pytest.approx({"hot side": 1, "ends": 2, "wire": 2, "77": 1})
    sizes = {name: areas(mesh)[flags].sum() for name, flags in mesh.cell_groups.items()}
    assert sizes == pytest.approx({"all": 1, "ends": 0.5})
    assert mesh.side_aliases == {"1": "hot side", "2": "ends", "3": "wire"}


@pytest.mark.parametrize("form", FORMATS)
def test_groups_may_be_absent(path, form):
    mesh = gmsh_mesh(write_msh(path, *grid(2, 2), **form))
    assert (len(mesh.cells), mesh.side_groups, mesh.cell_groups) == (4, {}, {})


def write_format_2(path, nodes, elements):
    """Write a file of format 2.2. Nodes are "number x y z", and elements "type node node ..."."""
    rows = [f"{i} {row.replace(' ', ' 2 1 1 ', 1)}" for i, row in enumerate(elements, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    path.write_text("\n".join(map(str, [*lines, "$Elements", len(rows), *rows, "$EndElements\n"])))
    return path


CORNERS = ["1 0 0 0", "2 1 0 0", "3 1 1 0", "4 0 1 0"]


def test_unused_nodes_and_gaps_in_the_numbers_do_no_harm(path):
    nodes = ["90 7 7 7", "5 0 0 2", "20 1 0 2", "3 1 1 2", "41 0 1 2"]
    mesh = gmsh_mesh(write_format_2(path, nodes, ["15 90", "3 5 20 3 41"]))
    assert len(mesh.vertices) == 4
    assert areas(mesh) == pytest.approx([1])


def test_large_node_numbers_cost_no_memory(path):
    nodes = [f"{2 * 10**12 + int(row[0])}{row[1:]}" for row in CORNERS]
    write_format_2(path, nodes, ["3 " + " ".join(row.split()[0] for row in nodes)])
    assert areas(gmsh_mesh(path)) == pytest.approx([1])


def test_sections_may_come_more_than_once(path):
    first = write_format_2(path, CORNERS, ["3 1 2 3 4"]).read_text()
    second = write_format_2(path, ["2 1 0 0", "5 3 0 0", "6 3 1 0"], ["3 2 5 6 3"]).read_text()
    path.write_text(first + second)
    assert sorted(areas(gmsh_mesh(path))) == pytest.approx([1, 2])
    path.write_text(first + second.replace("2 1 0 0", "2 1.5 0 0"))
    assert "two nodes have the same number" in refusal(path)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("has_own_headers", [True, False])
def test_binary_format_2_with_any_numbers_headers_and_byte_order(path, order, has_own_headers):
    def packed(layout, *numbers):
        return struct.pack(order + layout, *numbers)

    points, cells = grid(3, 1)
    nodes = b"".join(packed("i3d", 70 - 2 * i, *point, 0) for i, point in enumerate(points))
    rows = [packed("7i", 40 + i, 5 + i % 2, 1, *70 - 2 * cell) for i, cell in enumerate(cells)]
    header = packed("3i", 3, 1 if has_own_headers else 3, 2)
    elements = header + (header * has_own_headers).join(rows)
    sections = {b"MeshFormat": b"2.2 1 8\n" + packed("i", 1), b"Nodes": b"8\n" + nodes}
    sections[b"Elements"] = b"3\n" + elements
    path.write_bytes(b"".join(b"$%b\n%b\n$End%b\n" % (n, s, n) for n, s in sections.items()))
    mesh = gmsh_mesh(path)
    sizes = {name: areas(mesh)[flags].sum() for name, flags in mesh.cell_groups.items()}
    assert sizes == pytest.approx({"5": 2 / 3, "6": 1 / 3})


def test_format_1_is_named(path):
    path.write_text("$NOD\n1\n1 0 0 0\n$ENDNOD\n$ELM\n0\n$ENDELM\n")
    assert "format 1 cannot be read" in refusal(path)


EDITOR_ENCODINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "no last line end": lambda text: text.rstrip().encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("saving", EDITOR_ENCODINGS)
def test_an_editor_may_have_saved_the_file(path, saving, version):
    write_msh(path, *grid(2, 2), {"heiße Seite": lambda x, y: x == 0}, version=version)
    clean = gmsh_mesh(path)
    path.write_bytes(EDITOR_ENCODINGS[saving](path.read_text("utf-8")))
    mesh = gmsh_mesh(path)
    np.testing.assert_array_equal(mesh.vertices[mesh.cells], clean.vertices[clean.cells])
    assert length(mesh, mesh.side_groups["heiße Seite"]) == 1


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_off_anywhere_is_refused(path, form):
    data = meshes.unstructured_square(path, 2, **form).read_bytes()
    for size in range(0, len(data) - 1, 7):
        path.write_bytes(data[:size])
        assert re.search("truncated|not a Gmsh mesh", refusal(path))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_lost_line_is_refused(path, version):
    lines = meshes.distorted_square(path, 2, version=version).read_text().splitlines()
    for lost in range(lines.index("$Nodes"), len(lines)):
        path.write_text("\n".join(lines[:lost] + lines[lost + 1 :]))
        assert re.search("damaged|truncated", refusal(path)), lines[lost]


@pytest.mark.parametrize(
    ("nodes", "elements", "words"),
    [
        ([*CORNERS, "5 0 0 1"], ["4 1 2 4 5"], "3D.*tetra"),
        ([*CORNERS[:3], "4 0 1 1"], ["3 1 2 3 4"], "3D: z runs from 0 to 1"),
        (CORNERS, ["1 1 2"], "no triangles or quadrilaterals.*Physical Surface"),
        (CORNERS, ["21" + " 1 2 3 4 1" * 2], "order above 2"),
        (CORNERS, ["20" + " 1 2 3" * 3], "order above 2"),
        (CORNERS, ["39" + " 1 2 3 4" * 3], "order above 2"),
        (CORNERS, ["3 1 2 4 3"], r"cell at \(0.5, 0.5\) is tangled"),
        (["1 0 0 0", "2 1 0 0", "3 0.2 0.2 0", "4 0 1 0"], ["3 1 2 3 4"], "not convex"),
        (CORNERS, ["2 1 2 3", "2 1 2 4"], "overlap"),
        ([*CORNERS[:3], "4 nan 1 0"], ["3 1 2 3 4"], "not finite"),
        ([*CORNERS[:3], "4 0 0,5 0"], ["3 1 2 3 4"], "damaged"),
        (CORNERS, ["3 1 2 3 9"], "damaged"),
    ],
)
def test_invalid_plane_meshes_are_refused(path, nodes, elements, words):
    assert re.search(words, refusal(write_format_2(path, nodes, elements)))


def test_a_hanging_node_is_refused(path):
    points = [[0, 0], [1, 0], [1, 2], [0, 2], [2, 0], [2, 1], [1, 1], [2, 2]]
    write_msh(path, points, [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]])
    assert re.search(r"not conforming.* at \(1, ", refusal(path))


def test_surfaces_that_were_not_joined_are_refused(path):
    points, cells = grid(2, 2)
    points, cells = np.vstack([points, points + np.array([1, 0])]), [*cells, *cells + len(points)]
    assert "Coherence" in refusal(write_msh(path, points, cells, merge=False))


def test_a_wall_that_curves_through_its_cell_is_refused(path):
    def bend(x, y):
        return x, y + 5 * x * (1 - x) * (1 - y)

    assert "tangled" in refusal(write_msh(path, *grid(1, 1), bend=bend, order=2))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("4.1 0 8", "4.0 0 8", "format 4.0 cannot be read"),
        ("MeshFormat", "Point", "not a Gmsh mesh"),
        ("Entities", "PartitionedEntities", "partitioned"),
        ("\n2 1 0 4\n", "\n2 1 1 4\n", "SaveParametric"),
    ],
)
def test_other_forms_are_refused_with_a_remedy(path, old, new, words):
    path.write_text(write_msh(path, *grid(1, 1)).read_text().replace(old, new))
    assert words in refusal(path)


def test_a_missing_file_is_refused(path):
    assert "No such file" in refusal(path)


def test_cut_triangles_count_towards_the_limit(path, monkeypatch):
    monkeypatch.setattr(validity, "MAX_BASE_CELLS", 50)
    assert "54 base cells are past the limit of 50" in refusal(meshes.triangle_square(path, 3))
