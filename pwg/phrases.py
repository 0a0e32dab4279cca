"""Pieces of messages: spelling suggestions, counts and number formats."""

import math
from collections.abc import Iterable
from difflib import get_close_matches

_MAX_NAMES_LISTED = 40
"""The largest number of names that a message offers to choose from."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "did you mean ...?" with the known name closest to `word`, or else list the names."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    names = list(by_lower_case.values())
    if not names:
        return "there are none"
    ellipsis = ", ..." if len(names) > _MAX_NAMES_LISTED else ""
    return "choose from " + ", ".join(names[:_MAX_NAMES_LISTED]) + ellipsis


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, such as "1 cell" or "1,024 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def distinguishing_format(low: float, high: float, digits: int) -> str:
    """Return a format that shows about `digits` significant digits of `high - low` in either value.

    It adds the leading digits that the two have in common, as 300 and 300.01 do, up to 12 in all.
    """
    size, spread = max(abs(low), abs(high)), abs(high - low)
    common_digits = math.floor(math.log10(size / spread)) if spread > 1e-11 * size else 0
    return f".{min(digits + max(common_digits, 0), 12)}g"
