"""Pieces of messages: spelling suggestions, counts and number formats."""

import math
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 40


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest spelling, as a question, or else the list to choose from."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    names = list(by_lower_case.values())
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)


def counted(count: int, noun: str) -> str:
    """The count with its noun, in the plural if need be."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def distinguishing_format(low: float, high: float, digits: int) -> str:
    """A format that shows `digits` of the difference of two values, however large they are."""
    size, spread = max(abs(low), abs(high)), abs(high - low)
    more = math.floor(math.log10(size / spread)) if spread > 1e-11 * size else 0
    return f".{min(digits + max(more, 0), 12)}g"
