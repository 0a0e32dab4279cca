"""Turns a NumPy callable into an expression graph, by calling it with stand-ins for x and y."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pwg.formula.graph import ONE, ZERO, Node, X, Y, apply, number
from pwg.formula.operations import COMPARISONS, LOGIC, OPERATIONS

_BY_UFUNC_NAME = {f.__name__: name for name, f in OPERATIONS.items() if isinstance(f, np.ufunc)}
"""The graph operation for each NumPy ufunc that has one."""
_BY_UFUNC_NAME |= {"exp": "exp", "erf": "erf", "erfc": "erfc", "fabs": "abs", "float_power": "pow"}
_BY_UFUNC_NAME |= {"bitwise_and": "and", "bitwise_or": "or", "invert": "not", "bitwise_xor": "!="}

_COMPOSITES: dict[str, Callable[..., Node]] = {
    "positive": lambda z: z,
    "square": lambda z: z * z,
    "reciprocal": lambda z: ONE / z,
    "exp2": lambda z: apply("pow", 2, z),
    "expit": lambda z: ONE / (apply("exp", -z) + 1),
    "heaviside": lambda z, tie: apply("where", apply("==", z, 0), tie, apply(">", z, 0)),
    "where": lambda condition, a, b: apply("where", condition, a, b),
    "clip": lambda z, low, high: apply("min", apply("max", z, low), high),
    "ones_like": lambda z: ONE,
    "zeros_like": lambda z: ZERO,
    "full_like": lambda z, value: value,
    "copy": lambda z: z,
}
"""The NumPy functions that have no operation of their own, built from other operations."""


class TraceError(TypeError):
    """The callable does something that has no counterpart in a graph."""


def trace(function: Callable[[Any, Any], Any]) -> Node:
    """Return the graph of `function(x, y)`, or raise a TraceError."""
    return trace_on(function, (X, Y))


def trace_on(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """Return the graph of `function` applied to the graphs `arguments`, or raise a TraceError."""
    try:
        return _node(function(*map(_Tracer, arguments)))
    except TraceError:
        raise
    except Exception as error:
        raise TraceError(f"{type(error).__name__}: {error}") from error


def _node(value: Any) -> Node:
    if isinstance(value, _Tracer):
        return value.node
    if np.ndim(value) or np.iscomplexobj(value):
        raise TraceError("it uses a complex number, or an array other than x and y")
    return number(value)


def _traced(name: str, arguments: tuple[Any, ...]) -> "_Tracer":
    """Return the result of the NumPy function `name` on tracers and numbers."""
    are_boolean = all(isinstance(each, _Tracer) and each.is_boolean for each in arguments)
    if name in _COMPOSITES:
        return _Tracer(_COMPOSITES[name](*map(_node, arguments)), are_boolean)
    if name not in _BY_UFUNC_NAME:
        raise TraceError(f"it calls {name}")
    operation = "or" if are_boolean and name == "add" else _BY_UFUNC_NAME[name]
    is_boolean = operation in COMPARISONS | LOGIC or (
        are_boolean and operation in ("*", "min", "max")
    )
    return _Tracer(apply(operation, *map(_node, arguments)), is_boolean)


class _Tracer(NDArrayOperatorsMixin):
    """A stand-in for an array, which records the operations on it as a graph."""

    shape = ()

    def __init__(self, node: Node, is_boolean: bool = False) -> None:
        self.node = node
        self.is_boolean = is_boolean
        """Whether it stands for an array of bools, for which NumPy's + means "or"."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        result = _traced(ufunc.__name__, inputs)
        (target,) = options.pop("out", (result,))
        if method != "__call__" or options or not isinstance(target, _Tracer):
            raise TraceError(f"it calls {ufunc.__name__} in a way that is not elementwise")
        target.node = result.node
        return target

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if options and options != {"dtype": float}:
            raise TraceError(f"it calls {function.__name__} with keywords")
        if function in (np.stack, np.vstack):
            return np.array(arguments[0])
        return _traced(function.__name__, arguments)

    def astype(self, dtype: Any) -> "_Tracer":
        if np.dtype(dtype) != float:
            raise TraceError(f"it converts to {np.dtype(dtype)}")
        return _Tracer(self.node)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """Return an array of objects, so that a velocity can be numpy.array([bx, by])."""
        if dtype not in (None, object):
            raise TraceError("it converts x or y to a plain array")
        return np.fromiter([self], object).reshape(())

    def __float__(self) -> NoReturn:
        raise TraceError("it converts x or y to a plain number")

    def __bool__(self) -> NoReturn:
        raise TraceError("it branches on x or y; use numpy.where instead")
