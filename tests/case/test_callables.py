"""NumPy functions in place of formulas."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

import pwg
from pwg.element.sampling import gradient_within
from pwg.mesh.build.box import box_mesh
from tests.case.samples import X, Y, case_with, field

GRID = np.linspace(0, 1, 5)
TABLE = RegularGridInterpolator((GRID, GRID), 1 + np.outer(GRID, GRID))


def tabulated(x, y):
    return TABLE((x, y))


def in_place(x, y):
    x *= 2
    x += y
    return x


def masked(x, y):
    result = np.zeros_like(x)
    result[x > 0.5] = y[x > 0.5]
    return result


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda x, y: np.sin(np.pi * x) * y**3, "sin(pi*x)*y^3"),
        (lambda x, y: np.where((x > 0.5) & ~(y > 0.5), x, 0), "x*(x > 0.5 and y <= 0.5)"),
        (lambda x, y: (x > 0.5) + (y > 0.5), "x > 0.5 or y > 0.5"),
        (lambda x, y: ((x > 0.5) * (y > 0.2)) + (y > 0.5), "x > 0.5 and y > 0.2 or y > 0.5"),
        (lambda x, y: 1.0 * (x > 0.5) + 1.0 * (y > 0.5), "(x > 0.5) + (y > 0.5)"),
        (lambda x, y: np.sin(np.asarray(x)) * np.asarray(y), "sin(x)*y"),
        (lambda x, y: np.clip(x, 0.3, 0.6), "min(max(x, 0.3), 0.6)"),
        (lambda x, y: np.ones(x.shape) * y, "y"),
        (lambda x, y: x / x.size * x.size, "x"),
        (lambda x, y: 3, "3"),
        (np.hypot, "hypot(x, y)"),
        (np.vectorize(lambda x, y: math.exp(x) * y), "exp(x)*y"),
        (tabulated, "1 + x*y"),
        (in_place, "2*x + y"),
        (masked, "y*(x > 0.5)"),
    ],
)
def test_a_function_equals_its_formula(function, formula):
    x, y = X.reshape(5, 10).copy(), Y.reshape(5, 10).copy()
    assert_allclose(field(function)(x, y), field(formula)(x, y), rtol=1e-13)
    maps, reference = box_mesh([0, 1], [0, 1]).maps, 2 * np.array([X, Y]) - 1
    found, expected = (
        gradient_within(field(each), maps, reference) for each in (function, formula)
    )
    assert_allclose(found, expected, rtol=1e-5, atol=1e-8)
    assert (x.ravel() == X).all()


@pytest.mark.parametrize(
    "velocity",
    [
        lambda x, y: (x * y, 1),
        lambda x, y: [x * y, np.ones_like(x)],
        lambda x, y: np.array([x * y, 1 + 0 * x]),
        lambda x, y: np.stack([x * y, 1 + 0 * x]),
        [lambda x, y: x * y, 1],
    ],
)
def test_the_source_is_derived_through_functions(velocity):
    functions = {
        "equation.diffusion": lambda x, y: 1 + x**2,
        "equation.velocity": velocity,
        "equation.reaction": tabulated,
        "equation.exact": lambda x, y: np.exp(x) * np.sin(y),
    }
    formulas = dict(zip(functions, ["1 + x^2", ["x*y", 1], "1 + x*y", "exp(x)*sin(y)"]))
    found, expected = (case_with(each).equation.source(X, Y) for each in (functions, formulas))
    assert_allclose(found, expected, atol=1e-13)


def test_a_table_cannot_be_differentiated_twice():
    with pytest.raises(pwg.InputError, match=r"equation.exact: .* Give `source` as well"):
        case_with({"equation.exact": tabulated})
    assert case_with({"equation.exact": tabulated, "equation.source": 1}).equation.exact(1, 1) == 2


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, y: math.sin(x), "called with two arrays x and y, raised TypeError"),
        (lambda x: x, "raised TypeError"),
        (lambda x, y: None, "returned NoneType, not real numbers"),
        (lambda x, y: x * 1j, "returned complex128"),
        (lambda x, y: x[:3], r"returned shape \(3,\)"),
        (lambda x, y: np.log(x - 1), r"NaN .* at \(x, y\)"),
    ],
)
def test_faulty_functions_are_named(function, cause):
    with pytest.raises(pwg.InputError, match=f"equation.source: .*{cause}"):
        field(function)(X, Y)


def test_a_velocity_has_two_components():
    with pytest.raises(pwg.InputError, match=r"equation.velocity: .* two components"):
        case_with({"equation.velocity": lambda x, y: x}).equation.velocity[0](X[:2], Y[:2])


def test_a_saved_case_says_where_a_function_was(tmp_path):
    (tmp_path / "case.toml").write_text(case_with({"equation.reaction": tabulated}).to_toml())
    with pytest.raises(pwg.InputError, match="equation.reaction: this was a Python function"):
        pwg.Case.from_file(tmp_path / "case.toml")


def test_fingerprints_tell_functions_apart():
    def fingerprint(function):
        return case_with({"equation.source": function}).fingerprint()

    for make in (lambda c: lambda x, y: c * x, lambda c: lambda x, y: c * tabulated(x, y)):
        assert fingerprint(make(2)) == fingerprint(make(2)) != fingerprint(make(3))
