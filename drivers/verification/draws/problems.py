"""Turns a seed into a case, and the exact values of its quantities."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from verification.draws import families, geometry, wakes
from verification.draws.dice import Dice
from verification.draws.posing import Answer, PosedModel

_KINDS = "flux", "flux", "point", "point", "mean", "integral", "bulk", "maximum", "minimum"
_MODELS = {
    "plain": (families.FAMILIES, PosedModel),
    "geometry": (geometry.FAMILIES, geometry.DrawnModel),
}
"""The families of two groups of problems, and the class that states them as cases."""
GROUPS = (*_MODELS, "wakes")


@dataclass(frozen=True)
class Draw:
    family: str
    tables: dict[str, Any]
    """The case, for `pwg.Case.from_dict`."""
    answers: dict[str, Answer]


def draw(seed: int, folder: Path, group: str = "plain") -> Draw:
    """Return the problem of a seed. Its mesh file, if it has one, is written into `folder`."""
    if group not in _MODELS:
        return _draw_wake(seed, folder)
    choices, pose = _MODELS[group]
    dice, family = Dice(seed), choices[seed % len(choices)]
    posed = pose(dice, family(dice))
    tables = posed.tables(folder / f"draw-{seed}.msh")
    known = posed.known
    wanted = dice.pick([1, 2, 2, 3])
    tolerance = dice.log_uniform(1e-8, 1e-1)
    while len(known) < wanted:
        kind = dice.pick(_KINDS + 5 * posed.model.kinds)
        table, (value, doubt), size = posed.quantity(kind)
        # An answer that is infinite, or too rough to judge the tolerance, is passed over.
        if np.isfinite(value) and doubt < 1e-2 * tolerance * size:
            is_relative = 0.03 * size < abs(value) < 3 * size and dice.chance(0.7)
            table |= {"relative_tolerance": tolerance} if is_relative else {}
            table |= {} if is_relative else {"tolerance": tolerance * size}
            name = f"{kind}_{len(known)}"
            tables["quantity"][name], known[name] = table, (value, doubt + 4e-16 * size)
    tables["parameters"] = {str(name): value for name, value in posed.values.items()}
    tables["parameters"] |= posed.domain.coordinates()
    return Draw(family.__name__, tables, known)


def _draw_wake(seed: int, folder: Path) -> Draw:
    dice, family = Dice(seed), wakes.FAMILIES[seed % len(wakes.FAMILIES)]
    tables, (value, doubt) = family(dice, folder / f"draw-{seed}.msh")
    tables["quantity"]["sensor"]["tolerance"] = dice.log_uniform(1e-6, 1e-1) * abs(value)
    return Draw(family.__name__, tables, {"sensor": (float(value), float(doubt))})
