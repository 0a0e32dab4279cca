"""Fields from formulas and from callables."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import DataField, Leaf
from pwg.errors import InputError, PwgError
from pwg.formula.derivatives import gradient
from pwg.formula.graph import ONE, ZERO, Node, apply, in_order
from pwg.formula.program import Program, first_failure
from pwg.formula.tracing import TraceError, trace, trace_on
from pwg.model.equation import Field


class FormulaField(Field):
    """A field given by an expression graph.

    If it is built from derivatives of other graphs, `primitives` are those graphs.
    """

    def __init__(self, label: str, graph: Node, primitives: tuple[Node, ...] = ()) -> None:
        self.label = label
        self.graph = graph
        self.constant = graph.value
        self.primitives = primitives
        if graph.value is not None and not np.isfinite(graph.value):
            raise InputError(f"{label}: the value is {_fault(graph.value)} everywhere")

    def __call__(self, x: Floats, y: Floats) -> Floats:
        x, y = _points(x, y)
        (values,) = self._values(x, y)
        return values if self.constant is not None else self._checked(values, x, y)

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        x, y = _points(x, y)
        results = self._values_and_gradient(x, y)
        if self.constant is None and not all(np.isfinite(each).all() for each in results[1:]):
            results = _mended(self._values_and_gradient, results, x, y, (self.graph,))
        values, by_x, by_y = results
        return values, by_x, by_y

    @property
    def formula(self) -> Node:
        return self.graph

    @cached_property
    def _values(self) -> Program:
        return Program([self.graph])

    @cached_property
    def _values_and_gradient(self) -> Program:
        return Program([self.graph, *gradient(self.graph)])

    def _checked(self, values: Floats, x: Floats, y: Floats) -> Floats:
        if np.isfinite(values).all():
            return values
        if self.primitives:
            (values,) = _mended(self._values, [values], x, y, self.primitives)
        _require_finite(self.label, values, x, y, self.graph)
        return values


NOTHING, UNIT = FormulaField("0", ZERO), FormulaField("1", ONE)


class CallableField(Field):
    """A field given by the user's `function(x, y)`."""

    constant = None

    def __init__(self, label: str, function: Callable[[Any, Any], Any]) -> None:
        self.label = label
        self.function = function
        self.extent: Floats | None = None
        """The least and the greatest x and y of the mesh, [2, 2], once the case has met it."""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        x, y = _points(x, y)
        values = self._values(x, y)
        _require_finite(self.label, values, x, y)
        return values

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        if self._traced:
            return self._traced.with_gradient(x, y)
        x, y = _points(x, y)
        values = self._values(x, y)
        return values, np.full(x.shape, np.nan), np.full(x.shape, np.nan)

    @property
    def graph(self) -> Node:
        """A TraceError says why there is none."""
        return trace(self.function)

    @property
    def formula(self) -> Node | None:
        return self._traced.graph if self._traced else None

    @cached_property
    def _traced(self) -> FormulaField | None:
        try:
            return FormulaField(self.label, self.graph)
        except TraceError:
            return None

    def _values(self, x: Floats, y: Floats) -> Floats:
        if not x.size:
            return np.empty(x.shape)
        if self.extent is not None:
            x, y = map(_rounded_inwards, (x, y), self.extent)
        try:
            with np.errstate(all="ignore"):
                # Flat copies: the function may write to them, or hand them to an interpolator.
                result = self.function(x.flatten(), y.flatten())
            values = np.asarray(result)
        except (PwgError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.label}: the function, called with two arrays x and y, "
                f"raised {type(error).__name__}: {error}"
            ) from error
        if values.dtype.kind not in "biuf":
            kind = values.dtype if isinstance(result, np.ndarray) else type(result).__name__
            raise InputError(f"{self.label}: the function returned {kind}, not real numbers")
        if values.shape not in ((), (x.size,)):
            raise InputError(
                f"{self.label}: the function returned shape {values.shape} "
                f"for x and y of shape {(x.size,)}"
            )
        values = values.astype(float)  # A copy: the function may reuse its array.
        return values.reshape(x.shape) if values.ndim else np.broadcast_to(values, x.shape)


def less_multiples(field: Field, factor: float, others: Sequence[Field]) -> Field:
    """field - factor × the sum of `others`. In a formula, what cancels leaves no rounding."""
    if not others:
        return field
    parts = [part for part in (field, *others) if isinstance(part, FormulaField | DataField)]
    if len(parts) <= len(others):
        return CallableField(
            field.label, lambda x, y: field(x, y) - factor * sum(each(x, y) for each in others)
        )
    terms = [parts[0].graph, *(part.graph * -factor for part in parts[1:])]
    total = sum(terms[1:], terms[0])
    if len(others) > 1:
        rounding = sum((apply("abs", term) for term in terms), ZERO) * 1e-15
        total = apply("where", apply("<", apply("abs", total), rounding), 0, total)
    primitives = tuple(graph for part in parts for graph in getattr(part, "primitives", ()))
    return field_of(field.label, total, primitives)


def field_of(
    label: str, graph: Node, primitives: tuple[Node, ...] = ()
) -> FormulaField | DataField:
    uses_data = any(isinstance(node, Leaf) for node in in_order([graph]))
    return DataField(label, graph) if uses_data else FormulaField(label, graph, primitives)


def combined(label: str, function: Callable[..., Any], *fields: Field) -> Field:
    """An elementwise NumPy function of fields. It is a formula if they all are."""
    graphs = [field.graph if isinstance(field, DataField) else field.formula for field in fields]
    if None in graphs:
        return CallableField(label, lambda x, y: function(*(field(x, y) for field in fields)))
    return field_of(label, trace_on(function, [graph for graph in graphs if graph]))


def _points(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if x.shape != y.shape:
        x, y = np.broadcast_arrays(x, y)
    return x, y


def _rounded_inwards(coordinates: Floats, ends: Floats) -> Floats:
    """A point on a wall may be rounded past it, where a table ends. A curved wall may bulge."""
    inside = coordinates.clip(*ends)
    return np.where(np.abs(coordinates - inside) < 1e-13 * np.abs(ends).max(), inside, coordinates)


def _mended(
    program: Program, results: list[Floats], x: Floats, y: Floats, primitives: tuple[Node, ...]
) -> list[Floats]:
    """Compute derivatives anew where they overflow though the functions themselves do not.

    1/(1 + exp(x/eps)) is 0 for large x, but its derivative is infinity over infinity.
    """
    failed = np.array(~np.isfinite(results).all(axis=0))
    failed[failed] = np.isfinite(Program(primitives)(x[failed], y[failed])).all(axis=0)
    results = [np.array(each) for each in results]
    for old, new in zip(results, program(x[failed], y[failed], wide=True), strict=True):
        old[failed] = new
    return results


def _require_finite(
    label: str, values: Floats, x: Floats, y: Floats, graph: Node | None = None
) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    first = finite.argmin()
    at_x, at_y = float(x.flat[first]), float(y.flat[first])
    cause = f", because of {first_failure(graph, at_x, at_y)}" if graph else ""
    raise InputError(
        f"{label}: the value is {_fault(float(values.flat[first]))} "
        f"at (x, y) = ({at_x:.9g}, {at_y:.9g}){cause}"
    )


def _fault(value: float) -> str:
    return "NaN (not a number)" if np.isnan(value) else "infinite"
