"""Cuts a formula into tokens, taking the characters of a word processor for what they mean."""

import math
import re
from typing import Literal, NamedTuple

MAX_LENGTH = 10_000

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-"),
        **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}", "*"),
        **dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}", " "),
        "\N{DIVISION SIGN}": "/",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{NOT EQUAL TO}": "!=",
    }
)
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "-0123456789")
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])"
    r"|(?P<stray>\S)"
)
_ADVICE = {
    "=": "to compare, write ==",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    "!": "write 'not'",
    "~": "write 'not'",
    "%": "write mod(a, b) for a remainder, or 0.25 for 25%",
    "?": "write where(condition, a, b)",
    ".": "a formula is arithmetic, not Python: write sin(x), not np.sin(x)",
    **dict.fromkeys("[]{}", "only round brackets group terms"),
}


class FormulaError(ValueError):
    """What is wrong with a formula. The caller knows where it was written."""


class Token(NamedTuple):
    kind: Literal["number", "name", "symbol", "end"]
    text: str
    start: int


class Tokens:
    """A formula's text and its tokens, of which the last is "end"."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulaError(
                f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}"
            )
        text = text.translate(_TYPOGRAPHY)
        self.text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda m: "^" + m[0].translate(_LOWERED), text)
        self.items = [self._token(match) for match in _TOKEN.finditer(self.text)]
        self.items.append(Token("end", "", len(self.text)))

    @property
    def names(self) -> set[str]:
        return {token.text for token in self.items if token.kind == "name"}

    def error(self, cause: str, position: int) -> FormulaError:
        """An error that quotes the formula around `position`."""
        start, end = max(0, position - 30), position + 30
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        return FormulaError(f"{cause} (column {position + 1} of {excerpt!r})")

    def _token(self, match: re.Match[str]) -> Token:
        text, start = match[0], match.start()
        if match.lastgroup == "stray":
            advice = _ADVICE.get(text, "a formula is arithmetic, not Python")
            if text == "." and self.text[start - 1 : start].isdigit():
                advice = "a number has one decimal point, and no separator for thousands"
            raise self.error(f"unexpected {text!r}; {advice}", start)
        if match.lastgroup == "number":
            if math.isinf(float(text)):
                raise self.error("the number is too large for double precision", start)
            return Token("number", text, start)
        if match.lastgroup == "name":
            return Token("name", text, start)
        return Token("symbol", "^" if text == "**" else text, start)
