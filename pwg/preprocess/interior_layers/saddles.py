"""Finds the saddle points of the flow: the stagnation points at which two streams meet and part."""

from collections.abc import Iterator

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.maps import cross, in_basis
from pwg.preprocess.interior_layers.origins import Origin
from pwg.problem.layout.coefficients import velocity_at
from pwg.problem.layout.layout import Layout

_SAMPLES = 4096
"""The search divides a coarse mesh into about this many parts, and starts in each."""
_STEP_LIMITS = 2.5, 1, 0.1, 1e-2, 1e-4
"""A start is dropped if its Newton steps exceed these, in half widths of its part."""
_MIN_STRAIN = 0.02
"""At a saddle point -det(∇b) exceeds this fraction of |∇b|², which a shear flow's does not."""
_OFFSET = 1e-4
"""The step of the differences that give ∇b, in reference coordinates."""


def at_saddles(layout: Layout, length: float) -> Iterator[Origin]:
    """Yield the saddle points that lie on no wall. `length` is the size of the domain."""
    if all(part.constant is not None for each in layout.equations for part in each.velocity):
        return
    mesh = layout.mesh
    parts = int(np.clip(np.sqrt(_SAMPLES / len(mesh.cells)), 1, 32))
    line = (2 * np.arange(parts) + 1) / parts - 1
    cells = np.arange(len(mesh.cells)).repeat(parts**2)
    reference = np.tile(np.reshape(np.meshgrid(line, line), (2, -1)), len(mesh.cells))
    for limit in _STEP_LIMITS:
        steps, is_saddle = _newton_steps(layout, cells, reference)
        is_kept = is_saddle & (np.abs(steps).max(axis=0) < limit / parts)
        cells, reference = cells[is_kept], (reference + steps)[:, is_kept].clip(-1, 1)
        if not len(cells):
            return
    xi, eta = reference
    is_on_wall = (mesh.across[cells].T < 0) & (np.array([-eta, xi, eta, -xi]) > 1 - 1e-3)
    points = mesh.maps[cells].points(reference[:, None])[:, 0, ~is_on_wall.any(axis=0)]
    while points.size:
        yield Origin(points[:, 0], "a stagnation point")
        points = points[:, np.hypot(*(points - points[:, :1])) > 1e-4 * length]


def _newton_steps(layout: Layout, cells: Integers, reference: Floats) -> tuple[Floats, Flags]:
    """Return the steps towards a zero of the velocity, [2, point], and if ∇b is a saddle's."""
    inwards = np.where(reference > 0, -_OFFSET, _OFFSET)
    stencil = reference[:, None] + inwards[:, None] * np.array([[0, 1, 0], [0, 0, 1]])[..., None]
    points = layout.mesh.maps[cells].points(stencil)
    velocity = velocity_at(layout, cells, points)
    changes, moves = velocity[:, 1:] - velocity[:, :1], points[:, 1:] - points[:, :1]
    with np.errstate(all="ignore"):
        steps = -inwards * in_basis(velocity[:, 0], changes[:, 0], changes[:, 1])
        units = [in_basis(unit[:, None], moves[:, 0], moves[:, 1]) for unit in np.eye(2)]
        gradient = [(changes * unit).sum(axis=1) for unit in units]
        return steps, -cross(*gradient) > _MIN_STRAIN * np.square(gradient).sum(axis=(0, 1))
