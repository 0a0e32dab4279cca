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
MAX_OPERATIONS = 5_000

_VALUES = {"x": X, "y": Y, "pi": number(math.pi)}
_ALIASES = {
    "\N{GREEK SMALL LETTER PI}": "pi",
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    **{"arc" + name: "a" + name for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
RESERVED = frozenset({*_VALUES, *_ALIASES, *FUNCTIONS, *LOGIC})

_NOT, _COMPARISON, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARISON)
_PYTHON_WORDS = {"if", "else", "for", "in", "is", "import", "lambda"}


def parse(tokens: Tokens, parameters: Mapping[str, Node]) -> Node:
    root = _Parser(tokens, parameters).whole()
    if len(in_order([root])) > MAX_OPERATIONS:
        raise FormulaError(
            f"with its parameters written out, the formula has more than {MAX_OPERATIONS:,} "
            "operations and numbers, which is the limit"
        )
    return root


def canonical(tokens: Tokens, parameters: Mapping[str, object]) -> str:
    """The formula in one spelling, whatever its spaces, capitals and forms of number."""
    return " ".join(
        repr(float(token.text)) if token.kind == "number" else _meaning(token, parameters)
        for token in tokens.items[:-1]
    )


def _meaning(token: Token, parameters: Mapping[str, object]) -> str:
    """Built-in names may be in any case; a parameter's name is exact, and comes first."""
    word = token.text.lower()
    if token.text in parameters or word not in RESERVED:
        return token.text
    return _ALIASES.get(word, word)


class _Parser:
    def __init__(self, tokens: Tokens, parameters: Mapping[str, Node]) -> None:
        self._tokens = tokens
        self._parameters = parameters
        self._values = {"e": number(math.e), **_VALUES, **parameters}
        self._position = 0
        self._depth = 0

    def whole(self) -> Node:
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
        return _meaning(self._token, self._parameters)

    def _take(self) -> str:
        word = self._word
        self._position += 1
        return word

    def _error(self, cause: str, token: Token | None = None) -> FormulaError:
        return self._tokens.error(cause, (token or self._token).start)

    def _expression(self, floor: int) -> Node:
        """Everything that binds more tightly than `floor`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"the formula is nested more than {MAX_DEPTH} deep")
        left = self._operand()
        while (binding := _BINDING.get(self._word, 0)) > floor:
            if binding == _COMPARISON:
                left = self._comparisons(left)
            elif (operator := self._take()) == "^":
                left = apply("pow", left, self._expression(_SIGN))
            else:
                left = apply(operator, left, self._expression(binding))
        self._depth -= 1
        return left

    def _comparisons(self, left: Node) -> Node:
        """0 < x < 1 means 0 < x and x < 1."""
        tests = []
        while self._word in COMPARISONS:
            operator, right = self._take(), self._expression(_COMPARISON)
            tests.append(apply(operator, left, right))
            left = right
        return reduce(lambda a, b: apply("and", a, b), tests)

    def _operand(self) -> Node:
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
            return apply("not", self._expression(_NOT))
        if word in ("+", "-"):
            operand = self._expression(_SIGN)
            return -operand if word == "-" else operand
        if word == "(":
            inside = self._expression(0)
            self._expect(")")
            return inside
        if token.kind == "symbol" or word in LOGIC:
            raise self._error(f"a value is expected before {token.text!r}", token)
        if self._word == "(":
            raise self._error(f"unknown function {word!r}; {suggestion(word, FUNCTIONS)}", token)
        known = [*_VALUES, *self._parameters]
        raise self._error(f"unknown name {word!r}; {suggestion(word, known)}", token)

    def _call(self, name: str, token: Token) -> Node:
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
        start = self._token.start
        return bool(re.fullmatch("[0-9],[0-9]", self._tokens.text[start - 1 : start + 2]))

    def _expect(self, closing: str) -> None:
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
