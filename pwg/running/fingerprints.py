"""What a checkpoint keeps of a problem, so as to refuse another."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.parameters import UNTRACED
from pwg.element.rules import gauss, square
from pwg.mesh.geometry.sides import Sides
from pwg.model.field import Field
from pwg.problem.layout.layout import offered_sides
from pwg.problem.problem import Problem

_SAMPLES = "a Python function on the mesh"
_POINTS_WANTED = 65_536
_LONGEST_QUOTE = 160


def fingerprint(problem: Problem) -> dict[str, str]:
    """A text for each part of the problem, beside the base mesh, that a resumed run must keep."""
    return as_stated(problem) | _on_mesh(problem)


def differences_as_stated(stored: Mapping[str, str], stated: Mapping[str, str]) -> list[str]:
    """Those that show without the stored mesh."""
    before = {part: text for part, text in stored.items() if part != _SAMPLES}
    now = dict(stated)
    # An automatic degree can go on from any.
    stored_degree, _, _ = before.get("method", "").partition(";")
    now["method"] = now["method"].replace("degree = auto", stored_degree)
    if lacks_samples(stored, stated):
        before, now = (
            {
                part: re.sub(rf"({UNTRACED})?Python function \w+", "", text)
                for part, text in each.items()
            }
            for each in (before, now)
        )
    return _differences(before, now)


def differences_on_mesh(stored: Mapping[str, str], problem: Problem) -> list[str]:
    """`problem` lies on the stored mesh."""
    if _SAMPLES not in stored:
        return []
    return _differences({_SAMPLES: stored[_SAMPLES]}, _on_mesh(problem))


def lacks_samples(stored: Mapping[str, str], stated: Mapping[str, str]) -> bool:
    """Release 0.1.0 knew an untraced function only by its values at points outside the domain."""
    is_untraced = [UNTRACED in "".join(each.values()) for each in (stored, stated)]
    return is_untraced == [False, True]


def as_stated(problem: Problem) -> dict[str, str]:
    """The parts of the fingerprint that need no mesh."""
    refine, layers = problem.case.mesh.refine, problem.case.mesh.layers
    walls = layers if isinstance(layers, str) else ", ".join(sorted(layers))
    parts = {**problem.case.fingerprint(), "mesh.refine": str(refine), "mesh.layers": walls}
    digests = "; ".join(each.digest for each in problem.imported_fields.values())
    return parts | ({"the content of a file": digests} if digests else {})


def _on_mesh(problem: Problem) -> dict[str, str]:
    samples = "; ".join(dict.fromkeys(_samples(problem)))
    return {_SAMPLES: samples} if samples else {}


def _differences(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    def quote(text: str, other: str) -> str:
        entries = [entry for entry in text.split("; ") if entry not in other.split("; ")]
        return ", ".join(entries)[:_LONGEST_QUOTE] or "not set"

    pairs = {part: (before.get(part, ""), now.get(part, "")) for part in {**before, **now}}
    return [
        f"{part} differs (was {quote(old, new)}, is now {quote(new, old)})"
        for part, (old, new) in pairs.items()
        if set(old.split("; ")) != set(new.split("; "))
    ]


def _samples(problem: Problem) -> Iterator[str]:
    """A weighted mean of each function that has no formula, over the place where it holds."""
    for field, support in _fields(problem):
        if field and field.is_opaque and support.any():
            values = field(*_points(problem, support)).ravel()
            weights = 1 + np.arange(len(values)) * (5**0.5 - 1) / 2 % 1
            # The shift keeps the digits from being those of a sum that cancels.
            mean = np.average(values + np.pi * np.abs(values), weights=weights)
            yield f"{field.key} = {mean:.11g}"


def _fields(problem: Problem) -> Iterator[tuple[Field | None, Flags]]:
    """With the base cells, or the sides, on which each holds."""
    mesh = problem.mesh
    for index, each in enumerate(problem.equations):
        for field in (*each.diffusions, *each.velocity, each.reaction, each.source, each.exact):
            yield field, problem.equation_of_cell == index
    for index, condition in enumerate(problem.conditions):
        for field in (condition.data, condition.coefficient):
            yield field, problem.condition_of_side == index
    for condition in problem.case.boundaries.values():
        yield condition.where, offered_sides(mesh, condition)
    for interface in problem.interfaces:
        for field in (interface.resistance, interface.where):
            yield field, mesh.side_groups[interface.name]


def _points(problem: Problem, support: Flags) -> Floats:
    each = (_POINTS_WANTED / support.sum()) ** (1 if support.ndim == 2 else 0.5)
    rule = gauss(2, int(np.clip(each / 2, 1, 64)))
    if support.ndim == 2:
        return Sides.flagged(problem.mesh, support).points((rule.points[:, None] + 1) / 2)
    return problem.mesh.maps[support].points(square(rule, rule).points)
