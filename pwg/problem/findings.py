"""What there is to tell the user about a case."""

import math
from collections.abc import Sequence

from pwg.monitor import Monitor


class Findings(Monitor):
    """Keeps whole sentences, once each, in the order found."""

    def __init__(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        self.notes, self.warnings = dict.fromkeys(notes), dict.fromkeys(warnings)
        self.departures: list[str] = []

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warning(self, text: str) -> None:
        self.warnings[text] = None

    def departure(self, text: str) -> None:
        """A warning that the problem solved is not the one stated. The verdict repeats it."""
        self.departures.append(text)
        self.warning(text)

    def include(self, other: "Findings") -> None:
        other.tell(self)
        self.departures += other.departures

    def tell(self, monitor: Monitor) -> None:
        for text in self.notes:
            monitor.note(text)
        for text in self.warnings:
            monitor.warning(text)


def counted(count: int, noun: str) -> str:
    """The count with its noun, in the plural if need be."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def telling_apart(low: float, high: float, digits: int) -> str:
    """A format that shows `digits` of the difference of two values, however large they are."""
    size, spread = max(abs(low), abs(high)), abs(high - low)
    more = math.floor(math.log10(size / spread)) if spread > 1e-11 * size else 0
    return f".{min(digits + max(more, 0), 12)}g"
