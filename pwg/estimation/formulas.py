"""Values and error bars of the quantities that are formulas in other quantities."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from pwg.arrays import Floats
from pwg.errors import SolveError
from pwg.estimation.goal.error_bounds import Bar
from pwg.estimation.goal.input_errors import Effects, sizes_of
from pwg.formula.derivatives import derivative
from pwg.formula.graph import Node, in_order
from pwg.formula.program import Program
from pwg.model.quantities import Quantity, evaluation_order
from pwg.results.quantity import QuantityEstimate

_MAX_OPERANDS_FOR_CORNERS = 8
"""With more operands than this, only the two worst corners of their ranges are tried."""
_STEPS = np.linspace(0, 1, 9)[1:]
"""The fractions of the way to each corner at which a formula is evaluated."""


def with_formulas(
    quantities: Mapping[str, Quantity], bars: Mapping[str, Bar], cells: int
) -> dict[str, Bar]:
    """Return the bars of all quantities in their order, given those that are not formulas.

    `cells` is the number of this rank's cells.
    """
    found = dict(bars)
    for name in evaluation_order(quantities):
        if name not in found:
            found[name] = _bar(quantities[name], found, cells)
    return {name: found[name] for name in quantities}


def _bar(quantity: Quantity, bars: Mapping[str, Bar], cells: int) -> Bar:
    """Return a formula's bar, which covers its values for all operands within their own bars."""
    formula, variables = quantity.formula, quantity.operands
    assert formula
    operands = [bars[name] for name in variables]
    estimates = [each.estimate for each in operands]
    values = np.array([each.value for each in estimates])
    graphs = [formula, *(derivative(formula, each) for each in variables.values())]
    value, *derivatives = _evaluated(quantity, graphs, values[:, None])[:, 0].tolist()
    slopes = np.nan_to_num(derivatives, nan=0, posinf=0, neginf=0)
    error, reason = _error(quantity, estimates, value, slopes)
    if not np.isfinite(value):
        if all(each.error is not None for each in estimates) and not _may_be_finite(
            quantity, estimates
        ):
            listed = ", ".join(f"{name} = {each}" for name, each in zip(variables, estimates))
            raise SolveError(f"{quantity.label}.formula: it is not finite for {listed}")
        value = 0.0
    weights = np.abs(slopes)
    rounding = float(4 * np.finfo(float).eps * (abs(value) + weights @ np.abs(values)))
    irreducible = float(weights @ [each.irreducible_error for each in estimates]) + rounding
    reducible = float(weights @ [sum(e for e, _ in each.error_history) for each in estimates])
    effects: Effects = {}
    for slope, operand in zip(slopes, operands):
        for key, effect in operand.input_effects.items():
            effects[key] = effects.get(key, 0.0) + slope * effect
    limited = [each.limiting_cause for each in estimates if each.limiting_cause]
    is_limited = bool(limited) and (
        (bool(reason) and len(limited) == len(estimates)) or error < 1.25 * irreducible
    )
    estimate = QuantityEstimate(
        value=value,
        error=None if reason else error + rounding,
        reason=reason,
        input_errors=sizes_of(effects),
        irreducible_error=irreducible,
        limiting_cause=limited[0] if is_limited else "",
        definition=quantity.definition,
        error_history=((reducible, value),),
    ).with_tolerance_of(quantity)
    # Where the slopes vanish or fail, all operands are refined alike.
    weights = weights if weights.any() else np.ones(len(operands))
    indicators = sum((w * each.indicators for w, each in zip(weights, operands)), np.zeros(cells))
    adjoints = [each.adjoint * w for w, each in zip(slopes, operands) if each.adjoint]
    adjoint = sum(adjoints[1:], adjoints[0]) if adjoints else None
    return Bar(estimate, indicators, adjoint, input_effects=effects)


def _error(
    quantity: Quantity, estimates: list[QuantityEstimate], value: float, slopes: Floats
) -> tuple[float, str]:
    """Return the largest change of a formula within its operands' bars, or else why it has none."""
    for name, each in zip(quantity.operands, estimates):
        if each.error is None:
            return np.inf, f"{name} has none, because {each.reason}"
    assert quantity.formula
    divisors = [
        node.operands[1] if node.operation == "/" else node.operands[0]
        for node in in_order([quantity.formula])
        if node.operation == "/" or (node.operation == "pow" and (node.operands[1].value or 0) < 0)
    ]
    results = _evaluated(quantity, [quantity.formula, *divisors], _trials(estimates, slopes))
    has_pole = (results[1:].min(axis=1) * results[1:].max(axis=1) <= 0).any()
    if has_pole or not np.isfinite([value, *results[0]]).all():
        return np.inf, "its formula is not finite for all values within the bars of its quantities"
    return float(np.abs(results[0] - value).max()), ""


def _may_be_finite(quantity: Quantity, estimates: list[QuantityEstimate]) -> bool:
    """Return whether a formula is finite for any of the values that its operands may have."""
    assert quantity.formula
    trials = _trials(estimates, np.ones(len(estimates)))
    return bool(np.isfinite(_evaluated(quantity, [quantity.formula], trials)).any())


def _trials(estimates: list[QuantityEstimate], slopes: Floats) -> Floats:
    """Return values of the operands, [operand, trial], towards the corners of their ranges."""
    values, errors = (
        np.array([[each.value, each.error or 0] for each in estimates]).reshape(-1, 2)
    ).T
    signs = np.where(slopes < 0, -1, 1) * np.array([[-1], [1]])
    if len(estimates) <= _MAX_OPERANDS_FOR_CORNERS:
        signs = np.array([*product((-1, 1), repeat=len(estimates))])
    return np.concatenate([values + step * signs * errors for step in _STEPS]).T


def _evaluated(quantity: Quantity, graphs: list[Node], values: Floats) -> Floats:
    """Evaluate graphs for values of the operands, [operand, trial], as [graph, trial]."""
    inputs: dict[Node, Floats] = dict(zip(quantity.operands.values(), values))
    zeros = np.zeros(values.shape[1])
    with np.errstate(all="ignore"):
        return np.array([each + zeros for each in Program(graphs)(zeros, zeros, inputs)])
