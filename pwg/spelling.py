"""Advice on a name that is not known."""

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
