"""Reads [method], [adapt], [solver] and [output]."""

import datetime
import re
from typing import Literal

from pwg.case.settings import AdaptSettings, MethodSettings, OutputSettings, SolverSettings
from pwg.case.syntax import shown
from pwg.case.table import Table
from pwg.formula.parser import RESERVED
from pwg.model.markings import DOERFLER, MARKINGS
from pwg.model.stabilizers import STABILIZERS

MAX_DEGREE = 8
"""The highest polynomial degree."""
MAX_LEVELS = 10_000
"""The largest value of `adapt.levels`."""

_AMOUNT = r"[0-9]{1,9}(?:\.[0-9]+)?"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TIME_FORMS = (
    # The first three are the formats of SLURM's --time. The last has units, as in "1h 30min".
    rf"(?P<m>{_AMOUNT})(?::(?P<s>{_AMOUNT}))?",
    rf"(?P<h>{_AMOUNT}):(?P<m>{_AMOUNT}):(?P<s>{_AMOUNT})",
    rf"(?P<d>{_AMOUNT})-(?P<h>{_AMOUNT})(?::(?P<m>{_AMOUNT})(?::(?P<s>{_AMOUNT}))?)?",
    rf"(?:(?P<d>{_AMOUNT}) ?d ?)?(?:(?P<h>{_AMOUNT}) ?h ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:in)? ?)?(?:(?P<s>{_AMOUNT}) ?s)?",
)


def read_method(table: Table, has_goals: bool) -> MethodSettings:
    """Return the settings in [method]. `has_goals` says whether a quantity has a tolerance."""
    degree = _degree(table, "auto" if has_goals else 2)
    return MethodSettings(degree, table.choice("stabilizer", tuple(STABILIZERS)))


def _degree(table: Table, default: int | str) -> int | Literal["auto"]:
    word = str(table.get("degree", default)).strip()
    # A word that means nothing in a formula can only be meant for "auto".
    if word.isalpha() and word not in {*table.parameters.definitions, *RESERVED}:
        table.choice("degree", ("auto",))
        return "auto"
    return table.integer("degree", None, 1, MAX_DEGREE)


def read_adapt(table: Table, has_goals: bool) -> AdaptSettings:
    """Return the settings in [adapt]. `has_goals` says whether a quantity has a tolerance."""
    if has_goals:
        # Reading the key fills in this default, which `choice` then finds.
        table.get("marking", "bulk" if "fraction" in table else "auto")
    marking = table.choice("marking", (*MARKINGS, "auto"))
    fraction = table.positive("fraction", MARKINGS.get(marking, DOERFLER).default_fraction)
    if fraction > 1:
        raise table.error("fraction", f"expected a number above 0 and at most 1, not {fraction:g}")
    tolerance, relative = (
        table.positive(key) if key in table else None for key in ("tolerance", "relative_tolerance")
    )
    default_levels = 100 if has_goals else 30 if tolerance or relative else 6
    return AdaptSettings(
        marking=marking,
        fraction=fraction,
        levels=table.integer("levels", default_levels, 0, MAX_LEVELS),
        tolerance=tolerance,
        relative_tolerance=relative,
        max_dofs=table.integer("max_dofs", None, 1, 10**18) if "max_dofs" in table else None,
        walltime=_walltime(table) if "walltime" in table else None,
    )


def read_solver(table: Table) -> SolverSettings:
    return SolverSettings(table.choice("kind", ("gmres", "direct")))


def read_output(table: Table) -> OutputSettings:
    return OutputSettings(table.flag("every_level", False))


def _walltime(table: Table) -> float:
    """Return `adapt.walltime` in seconds."""
    value = table.get("walltime")
    if isinstance(value, datetime.timedelta):
        value = f"{value.total_seconds():f}s"
    table.entries["walltime"] = text = str(value).strip().lower()
    for form in _TIME_FORMS:
        if found := re.fullmatch(form, text):
            seconds = sum(float(n) * _SECONDS[unit] for unit, n in found.groupdict("0").items())
            if seconds > 0:
                return seconds
    raise table.error(
        "walltime",
        f'expected a time above 0, such as "00:30:00", "1-12:00:00", "90s" or "2h", '
        f"not {shown(value)}",
    )
