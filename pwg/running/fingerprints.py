"""The fingerprint of a problem, by which a run refuses to resume another problem's checkpoint.

A fingerprint maps each part of the problem, such as "method", to a text of entries that are
separated by "; ". The stated parts come from the case alone. The sampled part stands for untraced
functions, which are Python functions that pwg cannot turn into formulas, and so knows only by their
values on the mesh.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.parameters import UNTRACED
from pwg.element.rules import gauss, square
from pwg.mesh.geometry.sides import Sides
from pwg.model.field import Field
from pwg.problem.layout.layout import candidate_sides
from pwg.problem.problem import Problem

_SAMPLES_KEY = "a Python function on the mesh"
"""The name of the part that holds samples of untraced functions. Checkpoints store this text."""
_SAMPLE_POINTS = 65_536
"""The approximate number of points at which each untraced function is sampled."""
_MAX_QUOTE_LENGTH = 160
"""The most characters of an old or a new setting that a message quotes."""


def fingerprint(problem: Problem) -> dict[str, str]:
    """Return a text for each part of the problem that a resumed run must not change.

    The base mesh is not among them: it is compared with the stored mesh itself.
    """
    return stated_fingerprint(problem) | _sampled_fingerprint(problem)


def differences_as_stated(stored: Mapping[str, str], stated: Mapping[str, str]) -> list[str]:
    """Return a phrase for each part that differs, among those that need no mesh to compare.

    `stored` is the checkpoint's fingerprint, and `stated` the `stated_fingerprint` of this run.
    """
    before = {part: text for part, text in stored.items() if part != _SAMPLES_KEY}
    now = dict(stated)
    # A run with degree = "auto" can continue from any stored degree.
    # The degree is the first entry of the method.
    stored_degree, _, _ = before.get("method", "").partition(";")
    now["method"] = now["method"].replace("degree = auto", stored_degree)
    if lacks_samples(stored, stated):
        before, now = _without_functions(before), _without_functions(now)
    return _differences(before, now)


def _without_functions(parts: Mapping[str, str]) -> dict[str, str]:
    """Return the parts of a fingerprint with every mention of a Python function removed."""
    function = rf"({UNTRACED})?Python function \w+"
    return {part: re.sub(function, "", text) for part, text in parts.items()}


def differences_on_mesh(stored: Mapping[str, str], problem: Problem) -> list[str]:
    """Return a phrase if the samples of untraced functions differ from the stored ones.

    `problem` must be on the checkpoint's mesh, so that the sample points are the same.
    """
    if _SAMPLES_KEY not in stored:
        return []
    return _differences({_SAMPLES_KEY: stored[_SAMPLES_KEY]}, _sampled_fingerprint(problem))


def lacks_samples(stored: Mapping[str, str], stated: Mapping[str, str]) -> bool:
    """Return whether the case has untraced functions, while the checkpoint records none.

    That is so for checkpoints of release 0.1.0, which identified such a function only by its values
    at points outside the domain.
    """
    return UNTRACED in "".join(stated.values()) and UNTRACED not in "".join(stored.values())


def stated_fingerprint(problem: Problem) -> dict[str, str]:
    """Return the parts of the fingerprint that need no mesh."""
    refine, layers = problem.case.mesh.refine, problem.case.mesh.layers
    walls = layers if isinstance(layers, str) else ", ".join(sorted(layers))
    parts = {**problem.case.fingerprint(), "mesh.refine": str(refine), "mesh.layers": walls}
    digests = "; ".join(each.digest for each in problem.imported_fields.values())
    return parts | ({"the content of a file": digests} if digests else {})


def _sampled_fingerprint(problem: Problem) -> dict[str, str]:
    """Return the part of the fingerprint that samples untraced functions, if there are any."""
    samples = "; ".join(dict.fromkeys(_samples(problem)))
    return {_SAMPLES_KEY: samples} if samples else {}


def _differences(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return a phrase for each part whose entries, separated by "; ", differ in more than order."""

    def quote(text: str, other: str) -> str:
        """Return the entries of `text` that `other` lacks."""
        entries = [entry for entry in text.split("; ") if entry not in other.split("; ")]
        return ", ".join(entries)[:_MAX_QUOTE_LENGTH] or "not set"

    pairs = {part: (before.get(part, ""), now.get(part, "")) for part in {**before, **now}}
    return [
        f"{part} differs (was {quote(old, new)}, is now {quote(new, old)})"
        for part, (old, new) in pairs.items()
        if set(old.split("; ")) != set(new.split("; "))
    ]


def _samples(problem: Problem) -> Iterator[str]:
    """Yield "key = mean" for each untraced function, with a weighted mean over its support."""
    for field, support in _fields(problem):
        if field and field.is_opaque and support.any():
            values = field(*_sample_points(problem, support)).ravel()
            # Irregular weights, from the golden ratio, tell a function from its mirror image.
            weights = 1 + np.arange(len(values)) * (5**0.5 - 1) / 2 % 1
            # Adding π|value| makes every term non-negative, so no digits are lost to cancellation.
            mean = np.average(values + np.pi * np.abs(values), weights=weights)
            yield f"{field.key} = {mean:.11g}"


def _fields(problem: Problem) -> Iterator[tuple[Field | None, Flags]]:
    """Yield each field with its support: flags of base cells, [cell], or sides, [cell, side]."""
    mesh = problem.mesh
    for index, each in enumerate(problem.equations):
        for field in (*each.diffusions, *each.velocity, each.reaction, each.source, each.exact):
            yield field, problem.equation_of_cell == index
    for index, condition in enumerate(problem.conditions):
        for field in (condition.data, condition.coefficient):
            yield field, problem.condition_of_side == index
    for condition in problem.case.boundaries.values():
        yield condition.where, candidate_sides(mesh, condition)
    for interface in problem.interfaces:
        for field in (interface.resistance, interface.where):
            yield field, mesh.side_groups[interface.name]


def _sample_points(problem: Problem, support: Flags) -> Floats:
    """Return the points of a composite Gauss rule on the flagged base cells or sides."""
    is_on_sides = support.ndim == 2
    per_direction = (_SAMPLE_POINTS / support.sum()) ** (1 if is_on_sides else 0.5)
    rule = gauss(2, int(np.clip(per_direction / 2, 1, 64)))
    if is_on_sides:
        return Sides.flagged(problem.mesh, support).points((rule.points[:, None] + 1) / 2)
    return problem.mesh.maps[support].points(square(rule, rule).points)
