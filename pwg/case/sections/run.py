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
MAX_LEVELS = 10_000

_AMOUNT = r"[0-9]{1,9}(?:\.[0-9]+)?"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TIME_FORMS = (
    # Those of SLURM's --time, then amounts with units.
    rf"(?P<m>{_AMOUNT})(?::(?P<s>{_AMOUNT}))?",
    rf"(?P<h>{_AMOUNT}):(?P<m>{_AMOUNT}):(?P<s>{_AMOUNT})",
    rf"(?P<d>{_AMOUNT})-(?P<h>{_AMOUNT})(?::(?P<m>{_AMOUNT})(?::(?P<s>{_AMOUNT}))?)?",
    rf"(?:(?P<d>{_AMOUNT}) ?d ?)?(?:(?P<h>{_AMOUNT}) ?h ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:in)? ?)?(?:(?P<s>{_AMOUNT}) ?s)?",
)


def read_method(table: Table, has_goals: bool) -> MethodSettings:
    return MethodSettings(
        _degree(table, "auto" if has_goals else 2), table.choice("stabilizer", tuple(STABILIZERS))
    )


def _degree(table: Table, default: int | str) -> int | Literal["auto"]:
    word = str(table.get("degree", default)).strip()
    # A word that means nothing in a formula can only be meant for "auto".
    if word.isalpha() and word not in {*table.parameters.definitions, *RESERVED}:
        table.choice("degree", ("auto",))
        return "auto"
    return table.integer("degree", None, 1, MAX_DEGREE)


def read_adapt(table: Table, has_goals: bool) -> AdaptSettings:
    if has_goals:
        table.get("marking", "bulk" if table.entries.keys() & {"fraction"} else "auto")
    marking = table.choice("marking", (*MARKINGS, "auto"))
    fraction = table.positive("fraction", MARKINGS.get(marking, DOERFLER).usual_fraction)
    if fraction > 1:
        raise table.error("fraction", f"expected a share above 0 and at most 1, not {fraction:g}")
    tolerance, relative = (
        table.positive(key) if key in table else None for key in ("tolerance", "relative_tolerance")
    )
    return AdaptSettings(
        marking=marking,
        fraction=fraction,
        levels=table.integer(
            "levels", 100 if has_goals else 30 if tolerance or relative else 6, 0, MAX_LEVELS
        ),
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
