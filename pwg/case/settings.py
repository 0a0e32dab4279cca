"""The settings of a case: its mesh, and how to solve it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pwg.model.stabilizers import STABILIZERS, Stabilizer


@dataclass(frozen=True)
class MeshSettings:
    """The section [mesh], which gives the grid lines of a box or a mesh file.

    If it has neither, pwg meshes the case's shapes and regions itself.
    """

    grid: tuple[tuple[float, ...], tuple[float, ...]] | None
    """The grid lines along x and along y."""
    file: Path | None
    refine: int
    """The number of uniform refinements before the first solve."""
    layers: Literal["auto", "off"] | tuple[str, ...]
    """The boundaries that may get thin cells for boundary layers."""
    axis: str | None = None
    """The coordinate axis about which the mesh is revolved."""
    drawn_box: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    """The box to which shapes are cut, as its x and its y, with any lines that the user listed."""
    max_size: float | None = None
    """The longest side that `cells` allows a mesh of shapes."""

    @property
    def is_drawn(self) -> bool:
        """Whether pwg meshes the shapes and the regions itself."""
        return self.grid is None and self.file is None


@dataclass(frozen=True)
class MethodSettings:
    """The section [method]."""

    degree: int | Literal["auto"]
    stabilizer: str

    @property
    def stabilizer_class(self) -> type[Stabilizer]:
        return STABILIZERS[self.stabilizer]


@dataclass(frozen=True)
class AdaptSettings:
    """The section [adapt]: how cells are marked, and when the adaptive loop stops."""

    marking: str
    fraction: float
    levels: int
    tolerance: float | None
    relative_tolerance: float | None
    max_dofs: int | None
    walltime: float | None
    """The limit on the run's duration, in seconds."""

    @property
    def has_tolerance(self) -> bool:
        """Whether the energy norm has an absolute or a relative tolerance."""
        return self.tolerance is not None or self.relative_tolerance is not None

    def tolerance_on(self, figures: Mapping[str, float]) -> float | None:
        """Return the error allowed in the energy norm, or None if there is no tolerance.

        `figures` holds a cycle's history columns. If both tolerances are given, the looser one
        applies.
        """
        targets = [] if self.tolerance is None else [self.tolerance]
        if self.relative_tolerance is not None:
            targets.append(self.relative_tolerance * figures["energy_norm"])
            # A constant solution has no energy norm, so only round-off can be asked for.
            if figures["energy_norm"] <= figures["eta_round_off"]:
                targets.append(figures["eta_round_off"])
        return max(targets, default=None)


@dataclass(frozen=True)
class SolverSettings:
    """The section [solver]."""

    kind: Literal["gmres", "direct"]


@dataclass(frozen=True)
class OutputSettings:
    """The section [output]."""

    every_level: bool
    """Whether to keep the VTKHDF file of every level, and not only of the last."""
