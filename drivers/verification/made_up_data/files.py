"""Samples a field on the unit square in the ways that programs do, and writes it to a file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers

LAYOUTS = (
    "grid",
    "grid of cell centres",
    "scattered points",
    "quadrilateral cells",
    "triangular cells",
    "points of triangles",
)
Sampler = Callable[[Floats], Floats]
"""A function from points [2, point] to values [component, point]."""


def write_samples(
    folder: Path, layout: str, count: int, sample: Sampler, random: np.random.Generator
) -> Path:
    """Write a field with `count` spacings along each side, and return the file's path."""
    lines = np.linspace(0, 1, count + 1)
    points = np.reshape(np.meshgrid(lines, lines, indexing="ij"), (2, -1))
    first = np.arange((count + 1) ** 2).reshape(count + 1, -1)[:-1, :-1].ravel()
    cells: Integers = first[:, None] + np.array([0, count + 1, count + 2, 1])
    if layout == "grid of cell centres":
        points = points[:, cells].mean(axis=2)
    if layout in ("scattered points", "triangular cells", "points of triangles"):
        is_inside = (points > 0) & (points < 1)
        points += is_inside * random.uniform(-0.25, 0.25, points.shape) / count
        cells = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    if layout in LAYOUTS[:3]:
        values = sample(points)
        header = "x,y,u,v" if len(values) == 2 else "x,y,q"
        path = folder / "data.csv"
        np.savetxt(path, np.vstack([points, values]).T, "%.10g", ",", header=header, comments="")
        return path
    is_on_cells = layout.endswith("cells")
    values = sample(points[:, cells].mean(axis=2) if is_on_cells else points)
    return write_vtk(folder / "data.vtk", points, cells, values, is_on_cells)


def write_vtk(path: Path, points: Floats, cells: Integers, values: Floats, on_cells: bool) -> Path:
    """Write a plane mesh with one field, [component, place], in VTK's legacy text format."""
    count, corners = cells.shape
    with path.open("w") as file:
        file.write("# vtk DataFile Version 3.0\nmade up\nASCII\nDATASET UNSTRUCTURED_GRID\n")
        file.write(f"POINTS {points.shape[1]} double\n")
        np.savetxt(file, np.pad(points.T, [(0, 0), (0, 1)]), "%.15g")
        file.write(f"CELLS {count} {count * (corners + 1)}\n")
        np.savetxt(file, np.insert(cells, 0, corners, axis=1), "%d")
        file.write(f"CELL_TYPES {count}\n" + ("5\n" if corners == 3 else "9\n") * count)
        file.write(f"{'CELL' if on_cells else 'POINT'}_DATA {values.shape[1]}\n")
        if len(values) == 2:
            file.write("VECTORS U double\n")
            values = np.pad(values, [(0, 1), (0, 0)])
        else:
            file.write("SCALARS q double\nLOOKUP_TABLE default\n")
        np.savetxt(file, values.T, "%.10g")
    return path
