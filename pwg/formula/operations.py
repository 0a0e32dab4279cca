"""The operations that evaluate a formula, one for each kind of node in its expression graph.

Each is called like a NumPy ufunc, `f(*operands, out=)`. Truth values are the numbers 1 and 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pwg.arrays import Floats

_LEAST_EXPONENT = -700.0
"""The argument below which exp is taken to be 0. exp(-700) is about 1e-304."""


def _exp(z: Floats, *, out: Floats) -> None:
    """Compute exp, with results below 1e-304 flushed to zero, because underflow is slow."""
    # The test is negated so that an array with a NaN takes this branch, which keeps the NaN.
    if not np.min(z) < _LEAST_EXPONENT:
        np.exp(z, out=out)
        return
    is_in_range = z >= _LEAST_EXPONENT
    values = np.exp(z[is_in_range])
    out.fill(0.0)
    out[is_in_range] = values


def _sech_squared(z: Floats, *, out: Floats) -> None:
    """Compute the derivative of tanh, without the cancellation of 1 - tanh² or overflow of cosh."""
    # With t = exp(-2|z|), sech² z = 4 t/(1 + t)².
    _exp(-2 * np.abs(z), out=out)
    np.divide(4 * out, np.square(1 + out), out=out)


def _where(condition: Floats, then: Floats, otherwise: Floats, *, out: Floats) -> None:
    """Choose `then` where the condition is not 0, and `otherwise` elsewhere."""
    out[...] = np.where(condition != 0, then, otherwise)


def _special(name: str) -> Callable[..., None]:
    """Return the function `name` of scipy.special as an operation."""

    def function(z: Floats, *, out: Floats) -> None:
        import scipy.special  # It is slow to import, and seldom needed.

        getattr(scipy.special, name)(z.astype(float, copy=False), out=out)

    return function


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": _exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "abs": np.absolute,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "mod": np.remainder,
    "hypot": np.hypot,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "where": _where,
}
"""The functions that a formula may call by name."""

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC: dict[str, Callable[..., Any]] = {
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": np.negative,
    "sech_squared": _sech_squared,
    **COMPARISONS,
    **LOGIC,
    **FUNCTIONS,
}
"""Every operation that a node may have, including those that only derivatives use."""


def operand_count(operation: str) -> int:
    """Return the number of operands that one of the `FUNCTIONS` takes."""
    # A ufunc states its count as `nin`. The other functions of this module take one operand.
    return 3 if operation == "where" else getattr(FUNCTIONS[operation], "nin", 1)
