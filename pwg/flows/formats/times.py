"""Chooses one of the times that a file holds."""

from collections.abc import Iterable
from pathlib import Path

from pwg.errors import InputError

_TIME_TOLERANCE = 1e-6
"""The relative difference within which times match. Files often hold them in single precision."""
_MAX_TIMES_LISTED = 20
"""The largest number of times that a message offers to choose from."""


def chosen_time(path: Path, times: Iterable[float], wanted: float | None) -> float | None:
    """Return the stored time that matches `wanted`, or the last one. None if there are no times."""
    stored = sorted(set(times))
    if wanted is None:
        return stored[-1] if stored else None
    if not stored:
        raise InputError(f"{path}: it has no time {wanted:g}; it has no times, so leave `time` out")
    nearest = min(stored, key=lambda time: abs(time - wanted))
    if abs(nearest - wanted) <= _TIME_TOLERANCE * abs(wanted):
        return nearest
    listed = [f"{time:.7g}" for time in stored]
    if len(listed) > _MAX_TIMES_LISTED:
        listed[1 : 1 - _MAX_TIMES_LISTED] = ["..."]
    raise InputError(f"{path}: it has no time {wanted:g}; it has {', '.join(listed)}")
