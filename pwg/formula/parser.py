"""Parses a formula into an expression graph, with the precedence of Python."""

import math
import re
from collections.abc import Mapping
from functools import reduce

from pwg.formula.graph import Node, X, Y, apply, in_order, number
from pwg.formula.operations import COMPARISONS, FUNCTIONS, LOGIC, operand_count
from pwg.formula.tokens import FormulaError, Token, Tokens
from pwg.phrases import suggestion

MAX_DEPTH = 100
"""The deepest nesting of brackets and operators in a formula."""
MAX_OPERATIONS = 5_000
"""The most nodes in a formula's graph, with its parameters substituted."""

_BUILT_IN_VALUES = {"x": X, "y": Y, "pi": number(math.pi)}
_ALIASES = {
    "\N{GREEK SMALL LETTER PI}": "pi",
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    **{"arc" + name: "a" + name for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
RESERVED = frozenset({*_BUILT_IN_VALUES, *_ALIASES, *FUNCTIONS, *LOGIC})
"""The built-in names, which a parameter may not take."""

# An operator with a higher precedence binds more tightly.
_NOT_PRECEDENCE = 3
_COMPARISON_PRECEDENCE = 4
_SIGN_PRECEDENCE = 7
_PRECEDENCE = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON_PRECEDENCE)
_PYTHON_WORDS = {"if", "else", "for", "in", "is", "import", "lambda"}
"""Keywords which show that the user wrote Python instead of a formula."""


def parse(tokens: Tokens, parameters: Mapping[str, Node]) -> Node:
    """Return the expression graph of a formula, given the graph of each parameter."""
    root = _Parser(tokens, parameters).parse_all()
    if len(in_order([root])) > MAX_OPERATIONS:
        raise FormulaError(
            f"with its parameters written out, the formula has more than {MAX_OPERATIONS:,} "
            "operations and numbers, which is the limit"
        )
    return root


def canonical(tokens: Tokens, parameters: Mapping[str, object]) -> str:
    """Return the formula in a normal form, which ignores spacing, case and number format."""
    return " ".join(
        repr(float(token.text)) if token.kind == "number" else _standard_spelling(token, parameters)
        for token in tokens.items[:-1]
    )


def _standard_spelling(token: Token, parameters: Mapping[str, object]) -> str:
    """Return the token's text, with a built-in name in its standard spelling.

    Built-in names ignore case. A parameter's name must match exactly, and takes priority.
    """
    word = token.text.lower()
    if token.text in parameters or word not in RESERVED:
        return token.text
    return _ALIASES.get(word, word)


class _Parser:
    """A recursive-descent parser that uses precedence climbing."""

    def __init__(self, tokens: Tokens, parameters: Mapping[str, Node]) -> None:
        self._tokens = tokens
        self._parameters = parameters
        self._values = {"e": number(math.e), **_BUILT_IN_VALUES, **parameters}
        self._position = 0
        self._depth = 0

    def parse_all(self) -> Node:
        if self._token.kind == "end":
            raise FormulaError("the formula is empty")
        root = self._expression(0)
        self._expect("")
        return root

    @property
    def _token(self) -> Token:
        return self._tokens.items[self._position]

    @property
    def _word(self) -> str:
        return _standard_spelling(self._token, self._parameters)

    def _take(self) -> str:
        """Return the current word, and move on to the next."""
        word = self._word
        self._position += 1
        return word

    def _error(self, cause: str, token: Token | None = None) -> FormulaError:
        return self._tokens.error(cause, (token or self._token).start)

    def _expression(self, outer_precedence: int) -> Node:
        """Parse up to the first operator whose precedence is `outer_precedence` or lower."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"the formula is nested more than {MAX_DEPTH} deep")
        left = self._operand()
        while (precedence := _PRECEDENCE.get(self._word, 0)) > outer_precedence:
            if precedence == _COMPARISON_PRECEDENCE:
                left = self._comparisons(left)
            elif (operator := self._take()) == "^":
                left = apply("pow", left, self._expression(_SIGN_PRECEDENCE))
            else:
                left = apply(operator, left, self._expression(precedence))
        self._depth -= 1
        return left

    def _comparisons(self, left: Node) -> Node:
        """Parse a chain of comparisons, in which 0 < x < 1 means 0 < x and x < 1."""
        tests = []
        while self._word in COMPARISONS:
            operator = self._take()
            right = self._expression(_COMPARISON_PRECEDENCE)
            tests.append(apply(operator, left, right))
            left = right
        return reduce(lambda a, b: apply("and", a, b), tests)

    def _operand(self) -> Node:
        """Parse a number, a name, a call, a bracket, or a unary operator with its operand."""
        token = self._token
        if token.kind == "end":
            raise self._error("the formula ends where a value is expected")
        word = self._take()
        if token.kind == "number":
            return number(float(word))
        if word in self._values:
            return self._values[word]
        if word in FUNCTIONS:
            return self._call(word, token)
        if word == "not":
            return apply("not", self._expression(_NOT_PRECEDENCE))
        if word in ("+", "-"):
            operand = self._expression(_SIGN_PRECEDENCE)
            return -operand if word == "-" else operand
        if word == "(":
            inside = self._expression(0)
            self._expect(")")
            return inside
        if token.kind == "symbol" or word in LOGIC:
            raise self._error(f"a value is expected before {token.text!r}", token)
        if self._word == "(":
            raise self._error(f"unknown function {word!r}; {suggestion(word, FUNCTIONS)}", token)
        known = [*_BUILT_IN_VALUES, *self._parameters]
        raise self._error(f"unknown name {word!r}; {suggestion(word, known)}", token)

    def _call(self, name: str, token: Token) -> Node:
        """Parse the bracketed arguments of the function `name`, and return the call."""
        if self._word != "(":
            raise self._error(f"{name} is a function: write {name}(...)", token)
        operands: list[Node] = []
        decimal_comma = False
        while not operands or self._word == ",":
            decimal_comma |= self._at_decimal_comma()
            self._take()
            operands.append(self._expression(0))
        self._expect(")")
        count = operand_count(name)
        if len(operands) > count and decimal_comma:
            raise self._error(
                "a comma between digits is ambiguous: write decimals with a point, "
                "and put a space after a comma between arguments",
                token,
            )
        if name in ("min", "max") and len(operands) > count:
            return reduce(lambda a, b: apply(name, a, b), operands)
        if len(operands) != count:
            plural = "s" * (count > 1)
            raise self._error(f"{name} takes {count} argument{plural}, not {len(operands)}", token)
        return apply(name, *operands)

    def _at_decimal_comma(self) -> bool:
        """Return whether the current token is a comma directly between two digits."""
        start = self._token.start
        return bool(re.fullmatch("[0-9],[0-9]", self._tokens.text[start - 1 : start + 2]))

    def _expect(self, closing: str) -> None:
        """Consume the token `closing` ("" for the end), or raise an error with the likely cause."""
        token, previous = self._token, self._tokens.items[self._position - 1]
        if token.text == closing:
            self._position += 1
        elif token.kind == "end":
            raise self._error("a closing bracket is missing")
        elif token.text == ")":
            raise self._error("this bracket was never opened")
        elif self._at_decimal_comma():
            raise self._error("a comma in a number: write a decimal point, as in 0.5 or 1000.5")
        elif token.text == ",":
            raise self._error("a comma belongs only between the arguments of a function")
        elif token.text in _PYTHON_WORDS:
            raise self._error(
                "a formula is arithmetic, not Python; for a choice, use where(c, a, b)"
            )
        else:
            raise self._error(
                f"an operator is missing between {previous.text!r} and {token.text!r}; "
                "a product needs its *, and a number has no unit or spaces"
            )
