"""Each term of the bar has a problem on which the bar holds with it, and breaks without it."""

import numpy as np
import pytest
from scipy.special import eval_legendre

import pwg
from pwg.estimation.goal.remainder import Remainder
from tests.support.solving import box_case
from verification.bars.program import read_steps
from verification.draws.program import solve_draw


def drawn(seed):
    return lambda: solve_draw(seed, {"adapt.max_dofs": 30_000}).readings


def mean_over_a_reaction_layer():
    """The layer is 1e-5 wide, so it holds an integral of 1e-5, which no polynomial can."""
    case = box_case(
        {"diffusion": 1e-10, "reaction": "x < 0.5"},
        (8, 8),
        boundary={"left": {"value": 1}, "right": {"value": 0}, "default": {"flux": 0}},
        method={"degree": 2},
        quantity={"q": {"mean": "domain", "tolerance": 1e-6}},
        adapt={"levels": 2},
    )
    return read_steps(pwg.adapt(case, monitor=pwg.Monitor()), lambda _: (1e-5, 1e-12))[0]


def data_that_both_degrees_project_to_zero():
    """On one cell, u = 10 x plus the difference of two Legendre polynomials on the bottom."""
    modes = "(35*t^4 - 30*t^2 + 3)/8 - (231*t^6 - 315*t^4 + 105*t^2 - 5)/16"
    case = box_case(
        {"diffusion": 1},
        (1, 1),
        parameters={"t": "2*x - 1"},
        boundary={"bottom": {"value": f"10*x + {modes}"}, "default": {"value": "10*x"}},
        method={"degree": 3},
        quantity={"q": {"mean": "domain", "tolerance": 1e-5}},
    )
    (t, weights), n = np.polynomial.legendre.leggauss(400), np.pi * np.arange(1, 200, 2)
    sines = np.sin(np.outer(n, t + 1) / 2) @ (weights * (eval_legendre(4, t) - eval_legendre(6, t)))
    right = 5 + sines @ (2 * np.tanh(n / 2) / n**2)
    return read_steps(pwg.adapt(case, monitor=pwg.Monitor()), lambda _: (right, 1e-8))[0]


@pytest.mark.parametrize(
    ("term", "readings"),
    [
        pytest.param("extrapolated_difference", drawn(2), id="a front"),
        pytest.param("unresolved_layers", mean_over_a_reaction_layer, id="a reaction layer"),
        pytest.param("unresolved_junctions", drawn(785), id="the mean over a leading edge"),
        pytest.param("skipped_modes", data_that_both_degrees_project_to_zero, id="high modes"),
        pytest.param("unresolved_data", drawn(352), id="a steep diffusion"),
        pytest.param("data_rounding", drawn(235), id="the ends of a narrow heated strip"),
    ],
)
def test_a_bar_breaks_without_its_term(term, readings, monkeypatch):
    assert all(each.holds for each in readings())
    whole = getattr(Remainder, term)
    monkeypatch.setattr(Remainder, term, lambda self, dual: 0 * whole(self, dual))
    assert not all(each.holds for each in readings())


@pytest.mark.parametrize(
    ("diffusion", "resistance"),
    [
        ("y^(6/7)", 7.0),
        ("(1 - y)^(6/7)", 7.0),
        ("1e-9 + tanh(500*y)", 1 + np.log(5e8) / 500),
    ],
)
def test_a_bar_holds_where_the_diffusion_vanishes_at_a_wall(diffusion, resistance, monkeypatch):
    """The flux is the difference in u over the resistance, which is the integral of 1/ε."""
    case = box_case(
        {"diffusion": diffusion},
        (16, 16),
        boundary={"bottom": {"value": 300}, "top": {"value": 400}, "default": {"flux": 0}},
        quantity={"q": {"flux": "bottom", "relative_tolerance": 1e-2}},
        adapt={"levels": 1, "max_dofs": 50_000},
    ).with_settings({"mesh.layers": "auto"})

    def bars_hold():
        steps = pwg.adapt(case, monitor=pwg.Monitor())
        readings, _ = read_steps(steps, lambda _: (100 / resistance, 1e-6))
        assert readings[-1].bar is not None
        return all(each.holds for each in readings)

    assert bars_hold()
    monkeypatch.setattr(Remainder, "_unsampled_resistances", 0.0)
    assert not bars_hold()
