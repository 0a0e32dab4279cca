"""A smooth solution, against the figures of an independent serial implementation."""

import numpy as np
import pytest

import pwg
from tests.support.solving import example

REFERENCE = [
    # stabilizer, ε, k, error_l2 and its rate, error_energy and its rate, estimator
    ("robust", 1, 1, 3.633e-3, 1.97, 6.162e-1, 0.99, 1.005),
    ("robust", 1, 2, 1.190e-4, 3.01, 3.368e-2, 1.99, 5.231e-2),
    ("robust", 1e-3, 3, 1.724e-6, 4.08, 4.111e-5, 3.38, 4.097e-5),
    ("robust", 1e-9, 2, 7.368e-5, 3.01, 1.566e-3, 2.46, 1.576e-3),
    ("lin", 1, 2, 3.429e-4, 3.04, 5.073e-2, 1.98, 1.555e-1),
    ("lin", 1e-9, 1, 2.412e-3, 2.12, 5.046e-2, 1.45, 6.143e-2),
    ("sharma", 1, 2, 1.962e-4, 3.01, 4.054e-2, 1.98, 1.525e-1),
    ("sharma", 1e-3, 2, 3.733e-4, 3.31, 5.097e-3, 1.78, 9.193e-2),
    ("sharma", 1e-9, 1, 0.500, 0.00, 0.500, 0.00, 4.471),
    ("sharma", 1e-9, 3, 2.310e-4, 2.00, 2.313e-4, 1.99, 5.460e-2),
]


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(map(str, row[:3])))
def test_errors_rates_and_estimator(row):
    stabilizer, eps, degree, l2, l2_rate, energy, energy_rate, estimator = row
    coarse, fine = pwg.adapt(
        example("smooth", method__stabilizer=stabilizer, parameters__eps=eps, method__degree=degree)
    )
    computed = fine.error_l2, fine.error_energy, fine.estimator
    assert computed == pytest.approx((l2, energy, estimator), rel=0.01)
    rates = np.log2([coarse.error_l2 / fine.error_l2, coarse.error_energy / fine.error_energy])
    assert rates == pytest.approx([l2_rate, energy_rate], abs=0.02)


def test_unknowns_are_counted_with_the_boundary_edges():
    assert pwg.solve(example("smooth", adapt__levels=0)).dofs == 3168


@pytest.mark.parametrize("degree", [1, 2, 4, 6])
def test_optimal_rates_with_coefficients_that_vary(degree):
    case = example(
        "smooth",
        mesh__cells=[8, 8],
        equation__diffusion="2 + sin(3*x*y)",
        equation__velocity=["exp(y)", "cos(x + y)"],
        equation__reaction="1 + x^2",
        method__degree=degree,
    )
    coarse, fine = pwg.adapt(case)
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 0.8
    assert np.log2(coarse.error_energy / fine.error_energy) > degree - 0.15
    assert 0.7 < fine.effectivity < 3
