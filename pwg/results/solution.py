"""The computed function on one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mpi4py import MPI

from pwg.arrays import Floats
from pwg.mesh.base import BaseMesh
from pwg.mesh.cells import Cells


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The cell part u0 of a solution. Each rank holds its own cells; the numbers are global."""

    degree: int
    area: float
    integral: float
    balance: float
    """What is left of sources - reaction - outflow."""
    fluxes: Mapping[str, float]
    """Convective plus diffusive flux out of the domain, by boundary name."""
    _comm: MPI.Intracomm = field(repr=False)
    _mesh: BaseMesh = field(repr=False)
    _cells: Cells = field(repr=False)
    _coefficients: Floats = field(repr=False)
    """[cell, function], for `legendre.cell_values` at `CellMaps.basis_coordinates`."""
    _indicators: Floats = field(repr=False)
    """η_T, [cell]."""
