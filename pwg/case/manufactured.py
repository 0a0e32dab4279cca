"""The method of manufactured solutions: the source that makes a given function exact."""

from pwg.case.fields import CallableField, CombinedField, FormulaField
from pwg.errors import InputError
from pwg.formula.derivatives import divergence_terms, gradient
from pwg.formula.graph import ZERO, Node
from pwg.formula.tracing import TraceError
from pwg.model.equation import Equation
from pwg.model.field import Field


def manufactured_source(label: str, equation: Equation, axis: str | None) -> Field:
    """Return the left-hand side of `equation`, with its exact solution in place of u."""
    exact, reaction, tensor = equation.exact, equation.reaction, equation.tensor
    assert exact
    diffusion_entries = equation.diffusions[1:] or [equation.diffusion]
    primitives = tuple(map(_graph, (exact, *equation.velocity, *diffusion_entries)))
    u, along_x, along_y, *eps = primitives
    by_x, by_y = gradient(u)
    flux = (
        (eps[0] * by_x + eps[1] * by_y, eps[1] * by_x + eps[3] * by_y)
        if tensor
        else (eps[0] * by_x, eps[0] * by_y)
    )
    transport = along_x * by_x + along_y * by_y - sum(divergence_terms(flux, axis), ZERO)
    if not equation.is_advective:
        transport += sum(divergence_terms((along_x, along_y), axis), ZERO) * u
    if isinstance(reaction, FormulaField):
        return FormulaField(label, transport + reaction.graph * u, (*primitives, reaction.graph))
    # Only the reaction's values are needed, so any callable will do.
    rest = FormulaField(label, transport, primitives)
    return CombinedField(label, lambda first, a, u: first + a * u, (rest, reaction, exact))


def _graph(field: Field) -> Node:
    """Return the field's expression graph, or refuse a field that cannot be differentiated."""
    if field.variables:
        raise InputError(
            f"{field.label}: no source can be derived with data from a file; give `source`"
        )
    try:
        if not isinstance(field, FormulaField | CallableField):
            raise TraceError("one of its factors cannot be traced")
        return field.graph
    except TraceError as error:
        raise InputError(
            f"{field.label}: the source is to be derived from `exact`, but this function cannot "
            f"be differentiated ({error}). Give `source` as well, or write the function as a "
            "formula, or with NumPy's elementwise functions alone"
        ) from error
