"""The method of manufactured solutions: the source that makes a given function exact."""

from pwg.case.fields import CallableField, FormulaField
from pwg.errors import InputError
from pwg.formula.derivatives import derivative
from pwg.formula.graph import ZERO, Node, X, Y
from pwg.formula.tracing import TraceError
from pwg.model.equation import Field

Given = FormulaField | CallableField


def manufactured_source(
    label: str, exact: Given, diffusion: Given, velocity: tuple[Given, Given], reaction: Given
) -> Field:
    """-div(diffusion grad u) + div(velocity u) + reaction u, for u = `exact`."""
    u, eps, *b = primitives = tuple(map(_graph, (exact, diffusion, *velocity)))
    diffusive, convective, divergence = ZERO, ZERO, ZERO
    for axis, speed in zip((X, Y), b, strict=True):
        slope = derivative(u, axis)
        diffusive += derivative(eps * slope, axis)
        convective += speed * slope
        divergence += derivative(speed, axis)
    transport = convective - diffusive + divergence * u
    if isinstance(reaction, FormulaField):
        return FormulaField(label, transport + reaction.graph * u, (*primitives, reaction.graph))
    # Only the reaction's values are needed, so any callable will do.
    rest = FormulaField(label, transport, primitives)
    return CallableField(label, lambda x, y: rest(x, y) + reaction(x, y) * exact(x, y))


def _graph(field: Given) -> Node:
    try:
        return field.graph
    except TraceError as error:
        raise InputError(
            f"{field.label}: the source is to be derived from `exact`, but this function cannot "
            f"be differentiated ({error}). Give `source` as well, or write the function as a "
            "formula, or with NumPy's elementwise functions alone"
        ) from error
