"""Interval bounds contain every value, and flag every jump."""

import numpy as np
import pytest

from pwg.formula.graph import X, Y, apply
from pwg.formula.intervals import enclose
from pwg.formula.operations import COMPARISONS, OPERATIONS, operand_count
from pwg.formula.program import Program

BINARY = {"+", "-", "*", "/", "and", "or", *COMPARISONS}


def graphs_of(operation):
    """Yield graphs that apply the operation to smooth, discontinuous and constant operands."""
    operands = [X * Y - 0.3, apply("floor", X + Y), X - Y * 2]
    count = 2 if operation in BINARY else 1
    if operation not in BINARY | {"not", "negative", "sech_squared"}:
        count = operand_count(operation)
    yield apply(operation, *operands[:count])
    yield apply(operation, *operands[::-1][:count])
    if count == 2:
        yield from (apply(operation, operands[0], each) for each in (17, -18, 0.7))
    if operation == "*":
        yield operands[0] * operands[0]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_bounds_hold_and_jumps_are_flagged(operation):
    random = np.random.default_rng(0)
    centres = random.uniform(-2, 2, (2, 3000))
    spans = random.normal(size=(2, 2, 3000)) * 10 ** random.uniform(-5, 0.5, 3000)
    steps = np.linspace(-1, 1, 201)[:, None, None]
    x, y = (centres + steps * spans[0] + steps**3 * spans[1]).swapaxes(0, 1)
    for graph in graphs_of(operation):
        (values,) = Program([graph])(x.copy(), y.copy())
        values = np.where(np.isfinite(values), values, np.nan)
        bounds = enclose(graph, centres, spans)
        tolerance = 1e-9 * (1 + np.abs(values))
        assert not (values < bounds.low - tolerance).any()
        assert not (values > bounds.high + tolerance).any()
        rises = np.abs(np.diff(values, axis=0))
        is_sudden = rises.max(axis=0) > 0.5 * np.ptp(values, axis=0) + tolerance.max(axis=0)
        assert bounds.is_sharp[is_sudden].all()
        assert bounds.is_sharp.mean() < 0.5
