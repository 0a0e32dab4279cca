"""The settings of a case: its mesh, and how to solve it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pwg.model.stabilizers import STABILIZERS, Stabilizer


@dataclass(frozen=True)
class MeshSettings:
    """Either the grid lines of a box, or a Gmsh file."""

    grid: tuple[tuple[float, ...], tuple[float, ...]] | None
    file: Path | None
    refine: int
    layers: Literal["auto", "off"] | tuple[str, ...]
    axis: str | None = None
    """The coordinate axis about which the mesh is revolved."""


@dataclass(frozen=True)
class MethodSettings:
    degree: int | Literal["auto"]
    stabilizer: str

    @property
    def stabilizer_class(self) -> type[Stabilizer]:
        return STABILIZERS[self.stabilizer]


@dataclass(frozen=True)
class AdaptSettings:
    marking: str
    fraction: float
    levels: int
    tolerance: float | None
    relative_tolerance: float | None
    max_dofs: int | None
    walltime: float | None
    """In seconds."""

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None

    def tolerance_on(self, figures: Mapping[str, float]) -> float | None:
        """From a level's columns. Where both tolerances are given, either will do."""
        targets = [] if self.tolerance is None else [self.tolerance]
        if self.relative_tolerance is not None:
            targets.append(self.relative_tolerance * figures["energy_norm"])
            # A constant has no norm to take a share of.
            if figures["energy_norm"] <= figures["eta_round_off"]:
                targets.append(figures["eta_round_off"])
        return max(targets, default=None)


@dataclass(frozen=True)
class SolverSettings:
    kind: Literal["gmres", "direct"]


@dataclass(frozen=True)
class OutputSettings:
    every_level: bool
    """Whether to keep the VTKHDF file of every level, and not only of the last."""
