"""NGSolve's meshes of the unit square, and their refinement."""

from typing import Any

import ngsolve as ng
import numpy as np
from netgen.meshing import Mesh
from numpy.typing import NDArray

from timing.races import PeerJob

Floats = NDArray[np.float64]


def grid_lines(job: PeerJob, halvings: int = 0) -> Floats:
    if job.graded:
        lines = np.concatenate([[0, 0.25, 0.5], 1 - np.geomspace(0.25, job.eps, 13), [1]])
    else:
        lines = np.linspace(0, 1, job.cells + 1)
    places = np.linspace(0, len(lines) - 1, (len(lines) - 1) * 2**halvings + 1)
    return np.array(np.interp(places, np.arange(len(lines)), lines))


def grid(job: PeerJob, halvings: int = 0) -> Any:
    """Built from arrays, which is far quicker than the loops of `MakeStructured2DMesh`."""
    lines = grid_lines(job, halvings)
    x, y = np.meshgrid(lines, lines)
    at = np.arange(x.size, dtype=np.int32).reshape(x.shape)
    cells = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1).reshape(-1, 4)
    if job.shape == "triangles":
        cells = np.ascontiguousarray(cells[:, [0, 1, 3, 1, 2, 3]].reshape(-1, 3))
    ring = np.concatenate([at[0, :-1], at[:-1, -1], at[-1, :0:-1], at[:0:-1, 0]])
    mesh = Mesh(dim=2)
    mesh.AddPoints(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]))
    mesh.AddElements(dim=2, index=mesh.AddRegion("square", dim=2), data=cells, base=0)
    sides = np.column_stack([ring, np.roll(ring, -1)])
    mesh.AddElements(dim=1, index=mesh.AddRegion("wall", dim=1), data=sides, base=0)
    return ng.Mesh(mesh)


def split(mesh: Any, job: PeerJob, squares: Floats) -> Any:
    """Netgen has no hanging nodes, so only triangles are refined locally."""
    ranked = np.sort(squares)[::-1]
    if job.marking == "bulk":
        last = int(np.searchsorted(ranked.cumsum(), job.fraction * ranked.sum()))
    else:
        last = int(job.fraction * len(ranked))
    mesh.ngmesh.Elements2D().NumPy()["refine"] = squares >= ranked[min(last, len(ranked) - 1)]
    mesh.Refine()
    return mesh
