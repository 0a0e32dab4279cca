"""Splits a formula into tokens. Typographic characters such as − and ² are read as ASCII."""

import math
import re
from typing import Literal, NamedTuple

MAX_LENGTH = 10_000
"""The most characters in a formula."""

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
"""The ASCII equivalents of characters that a word processor may insert."""
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "-0123456789")
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*")
"""The pattern of a name: letters, digits and underscores, not beginning with a digit."""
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
"""What to tell the user about each character that has no meaning in a formula."""


class FormulaError(ValueError):
    """A fault in a formula. The caller adds where the formula was written."""


class Token(NamedTuple):
    """A number, name or symbol, with the index in the text at which it starts."""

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
        self.text = re.sub(
            f"[{_SUPERSCRIPTS}]+", lambda m: "^" + m[0].translate(_FROM_SUPERSCRIPT), text
        )
        self.items = [self._token(match) for match in _TOKEN.finditer(self.text)]
        self.items.append(Token("end", "", len(self.text)))

    @property
    def names(self) -> set[str]:
        return {token.text for token in self.items if token.kind == "name"}

    def error(self, cause: str, position: int) -> FormulaError:
        """Return an error that quotes the formula around the index `position`."""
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
