"""Random choices, and the named numbers that a drawn problem's formulas use."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import sympy

Choice = TypeVar("Choice")
Expression = Any
"""A SymPy expression or a plain number."""


class Dice:
    """A seeded source of choices.

    Numbers enter formulas as symbols. SymPy would otherwise multiply them out, and turn
    (x - 1)/ε into the difference of two large numbers.
    """

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self.values: dict[Expression, float] = {}

    def chance(self, probability: float) -> bool:
        return bool(self.generator.random() < probability)

    def pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self.generator.integers(len(choices)))]

    def uniform(self, low: float, high: float) -> float:
        return float(f"{self.generator.uniform(low, high):.4g}")

    def log_uniform(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.generator.uniform(np.log(low), np.log(high))):.3g}")

    def symbol(self, value: float) -> Expression:
        """Return a new symbol that stands for `value`."""
        symbol = sympy.Symbol(f"p{len(self.values)}", real=True)
        self.values[symbol] = float(value)
        return symbol

    def between(self, low: float, high: float) -> Expression:
        """Return a symbol for a number that is uniform between the bounds."""
        return self.symbol(self.uniform(low, high))

    def decades(self, low: float, high: float) -> Expression:
        """Return a symbol for a number whose logarithm is uniform between those of the bounds."""
        return self.symbol(self.log_uniform(low, high))

    def value_of(self, expression: Expression) -> float:
        return float(sympy.sympify(expression).subs(self.values))
