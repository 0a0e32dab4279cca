"""Fields from formulas and from callables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import DataVariable
from pwg.errors import InputError, PwgError
from pwg.formula.derivatives import derivative, gradient
from pwg.formula.graph import (
    ONE,
    ZERO,
    Node,
    Variable,
    X,
    Y,
    apply,
    in_order,
    number,
    substituted,
    variables_of,
)
from pwg.formula.program import Program, first_failure
from pwg.formula.tracing import TraceError, trace, trace_on
from pwg.model.field import Field, Input, State
from pwg.model.points import Points

_CANCELLATION_TOLERANCE = 1e-15
"""A sum below this fraction of its terms' magnitudes is round-off, and is set to 0."""
_ROUNDING_TOLERANCE = 1e-13
"""How far rounding may put a point outside the mesh, as a fraction of the largest coordinate."""


class FormulaField(Field):
    """A field given by an expression graph.

    If the graph was built from derivatives of other graphs, `primitives` are those graphs. Where
    they are finite, an overflow in this field is recomputed in extended precision. `inputs` holds
    the data of the variables that have been supplied so far.
    """

    def __init__(
        self,
        label: str,
        graph: Node,
        primitives: tuple[Node, ...] = (),
        inputs: Mapping[Variable, Input] | None = None,
    ) -> None:
        self.label, self.graph, self.primitives = label, graph, primitives
        self.constant = graph.value
        self.variables = frozenset(variables_of([graph]))
        self.inputs = {key: each for key, each in (inputs or {}).items() if key in self.variables}
        self.is_solenoidal = bool(self.variables) and _is_multiple_of_solenoidal_data(graph)
        if graph.value is not None and not np.isfinite(graph.value):
            raise InputError(f"{label}: the value is {_fault(graph.value)} everywhere")

    @property
    def formula(self) -> Node | None:
        return None if self.variables else self.graph

    @property
    def is_opaque(self) -> bool:
        return False

    def at(self, points: Points) -> Floats:
        x, y = points.coordinates
        return self._evaluate(x, y, {key: self._read(key, points) for key in self.variables})

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return super().__call__(x, y) if self.variables else self._evaluate(*_broadcast(x, y), {})

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        if self.variables:
            # Inputs have no derivatives. Callers use the slope only to tell a jump from rounding.
            values = self(x, y)
            return values, 0 * values, 0 * values
        x, y = _broadcast(x, y)
        results = self._values_and_gradient(x, y)
        if self.constant is None and not all(np.isfinite(each).all() for each in results[1:]):
            results = _recompute_overflows(self._values_and_gradient, results, x, y, (self.graph,))
        values, by_x, by_y = results
        return values, by_x, by_y

    def given(self, state: State) -> "FormulaField":
        if self.variables.isdisjoint(state):
            return self
        # Numbers are folded in, so that a field may become a constant or a formula in x and y.
        numbers: dict[Node, Node] = {}
        inputs = dict(self.inputs)
        for key, value in state.items():
            if isinstance(value, float | int):
                numbers[key] = number(value)
            else:
                inputs[key] = value
        graph, *primitives = (substituted(each, numbers) for each in (self.graph, *self.primitives))
        return FormulaField(self.label, graph, tuple(primitives), inputs)

    def derivative(self, variable: Node) -> "FormulaField":
        """Return the partial derivative with respect to x, y or another variable."""
        return FormulaField(self.label, derivative(self.graph, variable), (), self.inputs)

    @cached_property
    def _values(self) -> Program:
        return Program([self.graph])

    @cached_property
    def _values_and_gradient(self) -> Program:
        return Program([self.graph, *gradient(self.graph)])

    def _read(self, variable: Variable, points: Points) -> Floats:
        """Return the values of one variable at the points, which must all be finite."""
        if variable not in self.inputs:
            raise InputError(f"{self.label}: this formula cannot depend on {variable.name}")
        if not points.coordinates.size:
            return points.coordinates[0]
        values = self.inputs[variable].at(points)
        if not (is_finite := np.isfinite(values)).all():
            x, y = points.coordinates.reshape(2, -1)[:, is_finite.argmin()]
            raise InputError(
                f"{self.label}: {variable.name} has no data at (x, y) = ({x:.6g}, {y:.6g}); "
                "its data must cover the whole mesh"
            )
        return values

    def _evaluate(self, x: Floats, y: Floats, inputs: dict[Node, Floats]) -> Floats:
        (values,) = self._values(x, y, inputs)
        if self.constant is not None or np.isfinite(values).all():
            return values
        if self.primitives and not inputs:
            (values,) = _recompute_overflows(self._values, [values], x, y, self.primitives)
        _require_finite(self.label, values, {X: x, Y: y, **inputs}, self.graph)
        return values


NOTHING = FormulaField("0", ZERO)
"""The field that is 0 everywhere."""
UNIT = FormulaField("1", ONE)
"""The field that is 1 everywhere."""


class CallableField(Field):
    """A field given by the user's `function(x, y)`.

    `extent` is the mesh's bounding box, as in `confined_to`. With it, a point that rounding has put
    just outside the box is moved back before the function sees it.
    """

    constant = None

    def __init__(
        self, label: str, function: Callable[[Any, Any], Any], extent: Floats | None = None
    ) -> None:
        self.label, self.function, self._extent = label, function, extent

    def at(self, points: Points) -> Floats:
        x, y = points.coordinates
        values = self._values(x, y)
        _require_finite(self.label, values, {X: x, Y: y})
        return values

    def confined_to(self, extent: Floats) -> "CallableField":
        return CallableField(self.label, self.function, extent)

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        if self._traced:
            return self._traced.with_gradient(x, y)
        x, y = _broadcast(x, y)
        values = self._values(x, y)
        return values, np.full(x.shape, np.nan), np.full(x.shape, np.nan)

    @property
    def graph(self) -> Node:
        """The function's expression graph. A TraceError is raised if it cannot be traced."""
        return trace(self.function)

    @property
    def formula(self) -> Node | None:
        return self._traced.graph if self._traced else None

    @cached_property
    def _traced(self) -> FormulaField | None:
        """The equivalent formula field, or None if the function cannot be traced."""
        try:
            return FormulaField(self.label, self.graph)
        except TraceError:
            return None

    def _values(self, x: Floats, y: Floats) -> Floats:
        """Call the function, and check the type and the shape of its result."""
        if not x.size:
            return np.empty(x.shape)
        if self._extent is not None:
            x, y = map(_clip_rounding, (x, y), self._extent)
        try:
            with np.errstate(all="ignore"):
                # Pass flat copies, since the function may write to them or interpolate with them.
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
        values = values.astype(float)  # This copies, since the function may reuse its array.
        return values.reshape(x.shape) if values.ndim else np.broadcast_to(values, x.shape)


class CombinedField(Field):
    """An elementwise function of other fields, of which at least one has no expression graph."""

    constant = None

    def __init__(self, label: str, function: Callable[..., Any], parts: Sequence[Field]) -> None:
        self.label, self._function, self._parts = label, function, parts
        self.variables = frozenset(each for part in parts for each in part.variables)

    def at(self, points: Points) -> Floats:
        x, y = points.coordinates
        parts = [part.at(points) for part in self._parts]
        with np.errstate(all="ignore"):
            values: Floats = self._function(*parts)
        _require_finite(self.label, values, {X: x, Y: y})
        return values

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        parts = [part.with_gradient(x, y)[0] for part in self._parts]
        with np.errstate(all="ignore"):
            values = self._function(*parts)
        return values, np.full(values.shape, np.nan), np.full(values.shape, np.nan)

    def given(self, state: State) -> "CombinedField":
        parts = [each.given(state) for each in self._parts]
        return CombinedField(self.label, self._function, parts)

    def confined_to(self, extent: Floats) -> "CombinedField":
        parts = [each.confined_to(extent) for each in self._parts]
        return CombinedField(self.label, self._function, parts)


def less_multiples(field: Field, factor: float, others: Sequence[Field]) -> Field:
    """Return field - factor × the sum of `others`. Formulas that cancel give exactly 0."""
    if not others:
        return field
    parts = [part for part in (field, *others) if isinstance(part, FormulaField)]
    are_all_formulas = len(parts) == 1 + len(others)
    if not are_all_formulas:
        return CombinedField(
            field.label, lambda first, *rest: first - factor * sum(rest), (field, *others)
        )
    terms = [parts[0].graph, *(part.graph * -factor for part in parts[1:])]
    total = sum(terms[1:], terms[0])
    if len(others) > 1:
        rounding = sum((apply("abs", term) for term in terms), ZERO) * _CANCELLATION_TOLERANCE
        total = apply("where", apply("<", apply("abs", total), rounding), 0, total)
    primitives = tuple(graph for part in parts for graph in part.primitives)
    return FormulaField(field.label, total, primitives, _inputs_of(parts))


def combined(label: str, function: Callable[..., Any], *fields: Field) -> Field:
    """Return an elementwise NumPy function of fields. It is a formula if they all are."""
    graphs = [field.graph if isinstance(field, FormulaField) else field.formula for field in fields]
    if None in graphs:
        return CombinedField(label, function, fields)
    graph = trace_on(function, [graph for graph in graphs if graph])
    return FormulaField(label, graph, (), _inputs_of(fields))


def _inputs_of(fields: Sequence[Field]) -> dict[Variable, Input]:
    formulas = [field for field in fields if isinstance(field, FormulaField)]
    return {key: each for field in formulas for key, each in field.inputs.items()}


def _is_multiple_of_solenoidal_data(graph: Node) -> bool:
    """Return whether the graph is a constant times a component of a divergence-free flow."""
    leaf, *others = (node for node in in_order([graph]) if node.value is None)
    is_multiple = [node.operation for node in others] in ([], ["*"])
    return is_multiple and isinstance(leaf, DataVariable) and leaf.data.incompressible


def _broadcast(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return x and y as float arrays of one shape."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if x.shape != y.shape:
        x, y = np.broadcast_arrays(x, y)
    return x, y


def _clip_rounding(coordinates: Floats, ends: Floats) -> Floats:
    """Clip the coordinates that lie outside the interval `ends` by no more than rounding.

    The user's table may stop exactly at a wall. Points further out are left alone, because a curved
    wall can extend beyond the vertices.
    """
    inside = coordinates.clip(*ends)
    is_rounding = np.abs(coordinates - inside) < _ROUNDING_TOLERANCE * np.abs(ends).max()
    return np.where(is_rounding, inside, coordinates)


def _recompute_overflows(
    program: Program, results: list[Floats], x: Floats, y: Floats, primitives: tuple[Node, ...]
) -> list[Floats]:
    """Return `results`, recomputed in extended precision where only the derivatives overflow.

    Those are the points where a result is not finite but all `primitives` are. For example, 1/(1 +
    exp(x/eps)) is 0 for large x, but its derivative is infinity over infinity.
    """
    failed = np.array(~np.isfinite(results).all(axis=0))
    failed[failed] = np.isfinite(Program(primitives)(x[failed], y[failed])).all(axis=0)
    results = [np.array(each) for each in results]
    recomputed = program(x[failed], y[failed], extended_precision=True)
    for old, new in zip(results, recomputed, strict=True):
        old[failed] = new
    return results


def _require_finite(
    label: str, values: Floats, arguments: Mapping[Node, Floats], graph: Node | None = None
) -> None:
    """Raise an InputError at the first value that is not finite. With `graph`, name the cause."""
    finite = np.isfinite(values)
    if finite.all():
        return
    first = finite.argmin()
    point = {leaf: float(each.flat[first]) for leaf, each in arguments.items()}
    cause = f", because of {first_failure(graph, point)}" if graph else ""
    raise InputError(
        f"{label}: the value is {_fault(float(values.flat[first]))} "
        f"at (x, y) = ({point[X]:.9g}, {point[Y]:.9g}){cause}"
    )


def _fault(value: float) -> str:
    return "NaN (not a number)" if np.isnan(value) else "infinite"
