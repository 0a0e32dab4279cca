"""Puts the attributes of an XDMF mesh onto it, including the functions of FEniCS checkpoints."""

from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.flows.formats.cells import CellType, uniform_grid
from pwg.flows.formats.duplicates import averaged, jump_notes
from pwg.flows.formats.xdmf.data_items import arrays_of
from pwg.flows.formats.xdmf.document import Document, option
from pwg.flows.grid import Grid

_LAGRANGE_FAMILIES = ("cg", "dg", "p", "dp", "q", "dq", "lagrange", "discontinuous lagrange")
_DOF_ORDERS = {
    (3, 1): [0, 1, 2],
    (3, 2): [0, 1, 2, 5, 3, 4],
    (4, 1): [0, 1, 3, 2],
    (4, 2): [0, 1, 4, 3, 2, 7, 5, 6, 8],
}
"""By a cell's corners and the degree, FEniCS's local degree of freedom at each of VTK's nodes."""


def is_vector(attribute: Element) -> bool:
    """Return whether an attribute declares itself a vector."""
    return option(attribute, "AttributeType", "Type") == "vector"


def with_attributes(document: Document, mesh: Grid, attributes: Mapping[str, Element]) -> Grid:
    """Return the mesh with its fields. Those that cannot be read are left out, with a note."""
    faults = {name: fault for name, each in attributes.items() if (fault := _fault(each, mesh))}
    readable = {name: each for name, each in attributes.items() if name not in faults}
    has_vector = any(map(is_vector, readable.values()))
    for name, fault in faults.items():
        if not readable or (is_vector(attributes[name]) and not has_vector):
            raise document.error(f"pwg cannot read {name}, since {fault}")
    point_data, cell_data, functions = {}, {}, {}
    for name, attribute in readable.items():
        if _is_function(attribute):
            values = _function_values(document, name, attribute, mesh)
            if values.shape[1] == 1:
                cell_data[name] = values[:, 0]
            else:
                functions[name] = values
        elif option(attribute, "Center", default="node") == "node":
            point_data[name] = _rows(document, name, attribute, len(mesh.points), "points")
        else:
            cell_data[name] = _rows(document, name, attribute, len(mesh.types), "cells")
    notes = tuple(
        f"{name} of {document.path.name} is left out, since {fault}."
        for name, fault in faults.items()
    )
    grid = replace(
        mesh,
        point_data={name: values.astype(float) for name, values in point_data.items()},
        cell_data={name: values.astype(float) for name, values in cell_data.items()},
        notes=notes,
    )
    return _with_functions(document, grid, functions) if functions else grid


def _is_function(attribute: Element) -> bool:
    return option(attribute, "ItemType") == "finiteelementfunction"


def _fault(attribute: Element, mesh: Grid) -> str | None:
    """Return why an attribute cannot be read and what to do, or None if it can be."""
    if not _is_function(attribute):
        centre = option(attribute, "Center", default="node")
        if centre in ("node", "cell"):
            return None
        return f'its values have the centre "{centre}". Write them on the nodes or on the cells'
    family, degree = option(attribute, "ElementFamily"), option(attribute, "ElementDegree")
    if family not in _LAGRANGE_FAMILIES or degree not in ("0", "1", "2"):
        return (
            f"it is a finite element function of the family {attribute.get('ElementFamily')} and "
            f"the degree {degree}, and pwg reads only Lagrange elements up to the degree 2. "
            "Interpolate or project it into CG 2 or DG 2 before writing it"
        )
    is_plane = (mesh.types == CellType.TRIANGLE).all() or (mesh.types == CellType.QUAD).all()
    if degree != "0" and not is_plane:
        return (
            "it is a finite element function on cells other than straight triangles or "
            "quadrilaterals. pwg solves in 2D; write a plane mesh, with XDMFFile.write"
        )
    return None


def _rows(document: Document, name: str, attribute: Element, count: int, noun: str) -> Floats:
    """Return an attribute's values as [row, component], where the mesh has `count` rows."""
    [values] = arrays_of(document, attribute)
    # A lattice's values have several leading axes, and some writers flatten the components too.
    has_rows = count in np.cumprod(values.shape)
    is_flat_vector = values.ndim == 1 and values.size in (
        2 * count,
        3 * count,
        6 * count,
        9 * count,
    )
    if count and (has_rows or (is_flat_vector and option(attribute, "AttributeType") != "scalar")):
        return values.reshape(count, -1)
    raise document.error(
        f"{name} has {len(values):,} values, but the mesh that it refers to has {count:,} {noun}. "
        "Write it with its own mesh: in DOLFINx, give write_function that mesh's mesh_xpath, or "
        "use a file for each mesh"
    )


def _function_values(document: Document, name: str, attribute: Element, mesh: Grid) -> Floats:
    """Return a checkpointed function at the nodes of each cell, [cell, node, component]."""
    dofs, values = (each.ravel() for each in arrays_of(document, attribute, 2))
    degree = int(option(attribute, "ElementDegree"))
    order = _DOF_ORDERS[int(mesh.offsets[1]), degree] if degree else [0]
    dofs = dofs.astype(int)
    if not len(dofs) or len(dofs) % (len(mesh.types) * len(order)) or dofs.max() >= len(values):
        raise document.error(
            f"the file is damaged, since the degrees of freedom of {name} do not fit its mesh. "
            "Write it again"
        )
    # Each cell lists all degrees of freedom of the first component, and then those of the next.
    by_cell = values[dofs].astype(float).reshape(len(mesh.types), -1, len(order))
    return by_cell[:, :, order].transpose(0, 2, 1)


def _with_functions(document: Document, grid: Grid, functions: dict[str, Floats]) -> Grid:
    """Return the grid with functions, [cell, node, component], as fields on its points.

    The cells become quadratic if a function is.
    """
    corners = grid.connectivity.reshape(len(grid.types), -1)
    if any(values.shape[1] > corners.shape[1] for values in functions.values()):
        grid = _quadratic(grid, corners)
        functions = {
            name: values if values.shape[1] > corners.shape[1] else _at_quadratic_nodes(values)
            for name, values in functions.items()
        }
    by_node = {name: values.reshape(-1, values.shape[2]) for name, values in functions.items()}
    means, jumps = averaged(by_node, grid.connectivity, len(grid.points))
    notes = grid.notes + jump_notes(document.path, jumps)
    return replace(grid, point_data={**grid.point_data, **means}, notes=notes)


def _at_quadratic_nodes(at_corners: Floats) -> Floats:
    """Interpolate values at corners, [cell, corner, component], to a quadratic cell's nodes."""
    parts = [at_corners, (at_corners + np.roll(at_corners, -1, axis=1)) / 2]
    if at_corners.shape[1] == 4:
        parts.append(at_corners.mean(axis=1, keepdims=True))
    return np.concatenate(parts, axis=1)


def _quadratic(grid: Grid, corners: Integers) -> Grid:
    """Return the grid, whose cells are `corners`, with the further nodes of quadratic cells."""
    ends = np.sort([corners, np.roll(corners, -1, axis=1)], axis=0)
    edges = np.unique(ends[0] * len(grid.points) + ends[1], return_inverse=True)[1]
    nodes = np.hstack([corners, len(grid.points) + edges.reshape(corners.shape)])
    cell_type = CellType.QUADRATIC_TRIANGLE
    if corners.shape[1] == 4:
        cell_type = CellType.BIQUADRATIC_QUAD
        nodes = np.column_stack([nodes, nodes.max() + 1 + np.arange(len(nodes))])

    def extended(values: Floats) -> Floats:
        result = np.pad(values, [(0, nodes.max() + 1 - len(values)), (0, 0)])
        result[nodes] = _at_quadratic_nodes(values[corners])
        return result

    return replace(
        uniform_grid(extended(grid.points), cell_type, nodes),
        cell_data=grid.cell_data,
        point_data={name: extended(values) for name, values in grid.point_data.items()},
        regions=grid.regions,
        notes=grid.notes,
    )
