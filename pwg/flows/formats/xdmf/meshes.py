"""Reads the topology and the geometry of an XDMF grid."""

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.flows.formats.cells import (
    NODE_COUNTS,
    CellType,
    lattice_points,
    ranges,
    record_starts,
    structured_grid,
    uniform_grid,
)
from pwg.flows.formats.xdmf.data_items import arrays_of, dimensions_of
from pwg.flows.formats.xdmf.document import Document, option
from pwg.flows.grid import Grid

_CELL_TYPES = {
    "polyvertex": CellType.POLY_VERTEX,
    "polyline": CellType.POLY_LINE,
    "polygon": CellType.POLYGON,
    "triangle": CellType.TRIANGLE,
    "quadrilateral": CellType.QUAD,
    "tetrahedron": CellType.TETRAHEDRON,
    "pyramid": CellType.PYRAMID,
    "wedge": CellType.WEDGE,
    "hexahedron": CellType.HEXAHEDRON,
    "edge_3": CellType.QUADRATIC_LINE,
    "quadrilateral_9": CellType.BIQUADRATIC_QUAD,
    "triangle_6": CellType.QUADRATIC_TRIANGLE,
    "quadrilateral_8": CellType.QUADRATIC_QUAD,
}
"""VTK's type of cell by XDMF's name. Both list the nodes in the same order."""
_MIXED_CODES = dict(zip((*range(1, 10), 34, 35, 36, 37), _CELL_TYPES.values()))
"""VTK's type of cell by the number that precedes its nodes in a mixed topology."""
_LAGRANGE_TYPES = {
    "edge": CellType.LAGRANGE_LINE,
    "triangle": CellType.LAGRANGE_TRIANGLE,
    "quadrilateral": CellType.LAGRANGE_QUAD,
}
"""The same for the names that end in any other number of nodes, such as Triangle_10."""
_SHORT_NAMES = {"tri": "triangle", "quad": "quadrilateral"}
_OTHER_CELLS = (
    "and pwg reads plane cells, and linear cells in a mesh one cell thick. Export a plane slice"
)


def is_structured(topology: Element) -> bool:
    """Return whether a topology is a lattice, such as 2DRectMesh."""
    return option(topology, "TopologyType", "Type").endswith("mesh")


def read_mesh(document: Document, topology: Element, geometry: Element) -> Grid:
    """Return the points and cells of a grid, which have not been checked against each other."""
    name = option(topology, "TopologyType", "Type")
    if is_structured(topology):
        return _lattice(document, topology, geometry)
    points = _listed_points(document, geometry)
    if name == "polyvertex" and not document.children(topology, "DataItem"):
        return uniform_grid(points, CellType.POLY_VERTEX, np.arange(len(points))[:, None])
    stored = arrays_of(document, topology)[0].astype(int)
    mesh = (
        _mixed(document, points, stored.ravel())
        if name == "mixed"
        else _uniform(document, topology, points, stored)
    )
    [first] = dimensions_of(document, topology, "BaseOffset") or [0]
    return replace(mesh, connectivity=mesh.connectivity - first)


def _uniform(document: Document, topology: Element, points: Floats, stored: Integers) -> Grid:
    """Return the grid of a topology whose cells are of one type."""
    name = option(topology, "TopologyType", "Type")
    shape, separator, count = name.partition("_")
    shape = _SHORT_NAMES.get(shape, shape)
    if (cell_type := _CELL_TYPES.get(shape + separator + count)) is not None:
        size = NODE_COUNTS.get(cell_type, 0)
    elif shape in _LAGRANGE_TYPES and count.isdecimal():
        cell_type, size = _LAGRANGE_TYPES[shape], int(count)
    else:
        raise document.error(f'its cells are of the type "{name}", {_OTHER_CELLS}')
    least = 2 if cell_type == CellType.POLY_LINE else 1
    declared = dimensions_of(document, topology, "NodesPerElement") or stored.shape[1:] or [least]
    size = size or max(declared[0], least)
    if stored.size % size:
        raise document.error(
            f"the file is damaged, since its topology has {stored.size:,} numbers for cells of "
            f"{size} nodes. Write it again"
        )
    return uniform_grid(points, cell_type, stored.reshape(-1, size))


def _mixed(document: Document, points: Floats, stream: Integers) -> Grid:
    """Return the grid of a list in which each cell is a code, perhaps a count, and its nodes."""
    # Take every number for a code, and find how long its cell would then be.
    end = len(stream)
    types, sizes = np.full(end, -1), np.zeros(end, int)
    for code, cell_type in _MIXED_CODES.items():
        types[stream == code], sizes[stream == code] = cell_type, NODE_COUNTS.get(cell_type, 0)
    has_count = (types >= 0) & (sizes == 0)
    sizes[has_count] = np.append(stream[1:], end)[has_count].clip(0, end)
    first_nodes = np.arange(end) + 1 + has_count
    cells = record_starts(1 + has_count + sizes)
    if len(unknown := cells[types[cells] < 0]):
        raise document.error(f"it has cells of XDMF's type {stream[unknown[0]]}, {_OTHER_CELLS}")
    if (first_nodes[cells] + sizes[cells] > end).any():
        raise document.error("the file is damaged, since its last cell is cut off. Write it again")
    nodes = stream[ranges(first_nodes[cells], sizes[cells])]
    return Grid(points, types[cells], np.append(0, sizes[cells].cumsum()), nodes, {}, {})


def _in_space(points: Floats) -> Floats:
    """Return points of two or three coordinates as [point, 3]."""
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def _listed_points(document: Document, geometry: Element) -> Floats:
    """Return the points, [point, 3], of a geometry that lists them all."""
    name = option(geometry, "GeometryType", "Type", default="xyz")
    if name in ("xy", "xyz"):
        [values] = arrays_of(document, geometry)
        width = values.shape[-1] if values.ndim > 1 and values.shape[-1] in (2, 3) else len(name)
        if values.size % width == 0:
            return _in_space(values.reshape(-1, width))
    elif name in ("x_y", "x_y_z"):
        columns = [each.ravel() for each in arrays_of(document, geometry, name.count("_") + 1)]
        if len({len(column) for column in columns}) == 1:
            return _in_space(np.column_stack(columns))
    raise document.error(
        f'its geometry of the type "{name}" does not give two or three coordinates for each '
        "point. Write it with the type XY or XYZ"
    )


def _lattice(document: Document, topology: Element, geometry: Element) -> Grid:
    """Return the grid of a structured topology."""
    # XDMF lists sizes, origins and spacings with z first.
    counts = dimensions_of(document, topology, "Dimensions", "NumberOfElements")[::-1]
    name = option(geometry, "GeometryType", "Type")
    if name.startswith("origin"):
        origin, spacing = (each.ravel()[::-1] for each in arrays_of(document, geometry, 2))
        lines = [start + step * np.arange(n) for start, step, n in zip(origin, spacing, counts)]
        points = _in_space(lattice_points(lines))
    elif name.startswith("vxvy"):
        lines = [each.ravel() for each in arrays_of(document, geometry, len(name) // 2)]
        counts = [len(line) for line in lines]
        points = _in_space(lattice_points(lines))
    else:
        points = _listed_points(document, geometry)
    if len(counts) not in (2, 3) or len(points) != np.prod(counts):
        raise document.error(
            f"the file is damaged, since it has {len(points):,} points for a grid of "
            f"{' × '.join(map(str, counts))}. Write it again"
        )
    return structured_grid(points, counts)
