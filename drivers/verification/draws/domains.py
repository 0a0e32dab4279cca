"""Where a drawn problem lies: its size and place in the plane, and its mesh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from verification.draws.dice import Dice, Expression
from verification.draws.families import Model

SIDES = {"bottom": (1, 0), "right": (0, 1), "top": (1, 1), "left": (0, 0)}
"""Which of the unit square's two coordinates is fixed on each side, and its value there."""


@dataclass(frozen=True)
class Domain:
    """The unit square, arched by `arch`, then scaled, turned by `angle` and moved to `origin`."""

    length: float
    origin: tuple[float, float]
    angle: float
    arch: float
    is_box: bool

    @classmethod
    def draw(cls, dice: Dice, model: Model) -> "Domain":
        is_box = model.walls == "box" or dice.chance(0.65)
        length = dice.pick([1.0, 1.0, dice.log_uniform(1e-6, 1e3)])
        shift = length * dice.pick([0, 0, dice.uniform(-3, 3)])
        angle = 0.0 if is_box else dice.pick([0.0, dice.uniform(0, 6)])
        is_arched = not is_box and model.walls == "curved" and dice.chance(0.6)
        return cls(length, (shift, 0.0), angle, dice.uniform(0.1, 0.4) * is_arched, is_box)

    def arched(self, s: Expression, t: Expression) -> tuple[Expression, Expression]:
        """Return X and Y for a point of the unit square. Second-order cells follow this exactly."""
        return s, t + self.arch * s * (1 - s) if self.arch else t

    def turned(self, along: Expression, across: Expression) -> list[Expression]:
        """Return the x and y components of a vector that is given along X and Y."""
        if not self.angle:
            return [along, across]
        cos, sin = float(np.cos(self.angle)), float(np.sin(self.angle))
        return [cos * along - sin * across, sin * along + cos * across]

    def placed(self, along: Any, across: Any) -> list[Any]:
        """Return x and y for given X and Y."""
        return [
            at + self.length * step for at, step in zip(self.origin, self.turned(along, across))
        ]

    def coordinates(self) -> dict[str, str]:
        """Return the formulas for X and Y in a case file."""
        x, cos, sin = f"(x - {self.origin[0]!r})", np.cos(self.angle), np.sin(self.angle)
        parts = f"{cos:.17g}*{x} + {sin:.17g}*y", f"{cos:.17g}*y - {sin:.17g}*{x}"
        return {name: f"({part})/{self.length!r}" for name, part in zip("XY", parts)}

    def mesh(self, dice: Dice, file: Path, line: float | None) -> dict[str, Any]:
        """Return the case's [mesh], writing `file` unless it is a box. `line` is an X to mesh."""
        cells = [int(count) for count in dice.generator.integers(2, 13, 2)]
        if not self.is_box:
            self._write(dice, file, *(max(count * 2 // 3, 2) for count in cells))
            return {"file": str(file)}
        box = [self.placed(0, 0), self.placed(1, 1)]
        if line is None:
            return {"box": box} if dice.chance(0.25) else {"box": box, "cells": cells}
        lines = np.union1d(np.linspace(0, line, 3), np.linspace(line, 1, cells[0]))
        return {"box": box, "cells": cells, "x": self.placed(lines, 0)[0].tolist()}

    def _write(self, dice: Dice, file: Path, columns: int, rows: int) -> None:
        """Write a shaken grid of second-order cells, some of which are split into triangles."""
        grid = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
        points = np.reshape(grid, (2, -1)).T
        points += (
            dice.generator.uniform(-0.2, 0.2, points.shape) / [columns, rows] * (points % 1 > 0)
        )
        first = np.add.outer(np.arange(rows) * (columns + 1), np.arange(columns)).reshape(-1, 1)
        quads = first + np.array([0, 1, columns + 2, columns + 1])
        is_split = dice.generator.random(len(quads)) < dice.pick([0, 0.3, 1])
        triangles = np.vstack([quads[is_split][:, :3], quads[is_split][:, [2, 3, 0]]])
        blocks = [("quad9", quads[~is_split], 5), ("triangle6", triangles, 5)]
        for tag, (axis, value) in enumerate(SIDES.values(), 1):
            on_side = np.flatnonzero(points[:, axis] == value)
            blocks.append(("line3", np.column_stack([on_side[:-1], on_side[1:]]), tag))
        nodes: dict[frozenset[int], int] = {}
        cells, tags = [], []
        for kind, members, tag in blocks:
            if len(members):
                numbered = [
                    [nodes.setdefault(part, len(nodes)) for part in _node_corners(corners)]
                    for corners in members.tolist()
                ]
                cells.append((kind, np.array(numbered)))
                tags.append(np.full(len(members), tag))
        s, t = np.transpose([points[sorted(part)].mean(axis=0) for part in nodes])
        meshio.Mesh(
            np.column_stack([*self.placed(*self.arched(s, t)), 0 * s]),
            cells,
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
            field_data={name: np.array([tag, 1]) for tag, name in enumerate(SIDES, 1)},
        ).write(file, "gmsh22", binary=False)


def _node_corners(corners: list[int]) -> list[frozenset[int]]:
    """Return, for each node of a second-order element, the corners whose mean it is."""
    edges = zip(corners, corners[1:] + corners[:1] * (len(corners) > 2))
    return [*map(frozenset, [*zip(corners), *edges, *[corners] * (len(corners) == 4)])]
