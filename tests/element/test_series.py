"""The sums of `Series`, against the same sums over a table of the basis."""

import numpy as np
import pytest

from pwg.element.legendre import cell_derivatives, cell_dimension, cell_values
from pwg.element.series import Series


@pytest.mark.parametrize("degree", [1, 2, 5, 9])
@pytest.mark.parametrize("cells, is_shared", [(1, True), (19, True), (19, False), (64, False)])
def test_every_sum_is_that_of_the_table(degree, cells, is_shared):
    random = np.random.default_rng(degree)
    coordinates = random.uniform(-1.05, 1.05, (2, 23, 1 if is_shared else cells))
    series, table = Series(coordinates), cell_values(degree, coordinates) * np.ones(cells)
    coefficients = random.normal(size=(2, len(table), cells))
    weights, lower = random.normal(size=(2, 23, cells)), cell_dimension(degree - 1)
    derivatives = np.einsum("dfg,gqc->dfqc", cell_derivatives(degree), table[:lower])
    for found, subscripts, *operands in [
        (series.values(coefficients), "dfc,fqc->dqc", coefficients, table),
        (series.moments(degree, weights), "dqc,fqc->dfc", weights, table),
        (
            series.products(degree - 1, degree, weights[0]),
            "iqc,jqc,qc->ijc",
            *(table[:lower], table, weights[0]),
        ),
        (
            series.derivative_products(degree, degree, weights),
            "diqc,jqc,dqc->ijc",
            derivatives,
            table,
            weights,
        ),
    ]:
        expected = np.einsum(subscripts, *operands)
        np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())


def test_values_at_other_points_never_reach_the_kernel():
    with pytest.raises(ValueError, match="differ"):
        Series(np.zeros((2, 4, 3))).moments(2, np.ones((5, 3)))
