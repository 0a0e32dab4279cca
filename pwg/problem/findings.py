"""What there is to tell the user about a case."""

import math
from dataclasses import dataclass, field


@dataclass
class Findings:
    """Whole sentences, in the order found."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)


def counted(count: int, noun: str) -> str:
    """The count with its noun, in the plural if need be."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def telling_apart(low: float, high: float, digits: int) -> str:
    """A format that shows `digits` of the difference of two values, however large they are."""
    size, spread = max(abs(low), abs(high)), abs(high - low)
    more = math.floor(math.log10(size / spread)) if spread > 1e-11 * size else 0
    return f".{min(digits + max(more, 0), 12)}g"
