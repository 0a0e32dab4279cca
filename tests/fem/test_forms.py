"""Time steps and Newton steps, written with the classes of the discrete layer alone."""

from dataclasses import replace

import numpy as np
import pytest

import pwg
from pwg.case.fields import FormulaField
from pwg.fem.load import Load
from pwg.fem.operator import Operator
from pwg.formula.graph import Variable
from pwg.formula.parser import parse
from pwg.formula.tokens import Tokens
from pwg.parallel.collectives import owning
from pwg.solvers.strategies import SolverFallback
from pwg.solvers.system import System
from tests.support.solving import WORLD, box_case, form_on, random_rounds

pytestmark = pytest.mark.mpi
U, T = Variable(name="u"), Variable(name="t")
MODE, CENTRE = "sin(pi*x)*sin(pi*y)", np.array([[0.5], [0.5]])


def field(text):
    return FormulaField(text, parse(Tokens(text), {"u": U, "t": T}))


def with_terms(form, **terms):
    return replace(form, equations=(replace(form.equations[0], **terms),))


def system_of(form):
    return System(form, SolverFallback(form.problem, pwg.Monitor()))


@pytest.fixture
def form():
    """Yield the form of -Δu = 2π² × MODE, whose solution is MODE."""
    tables = {"boundary": {"default": {"value": 0}}, "method": {"degree": 6}}
    case = box_case({"diffusion": 1, "source": f"2*pi^2*{MODE}"}, (3, 3), **tables)
    with form_on(case, random_rounds(0, 2)) as made:
        yield made


def test_backward_euler_converges_at_first_order(form):
    """u = cos(t) × the mode solves du/dt - Δu = the source below."""
    source, errors = field(f"(2*pi^2*cos(t) - sin(t))*{MODE}"), []
    for steps in (4, 8, 16):
        with owning(WORLD) as own:
            u, _ = own(system_of(form)).solve()
            stepping = with_terms(form, reaction=field(f"{steps}"), source=source)
            for t in np.arange(1, steps + 1) / steps:
                system = own(system_of(stepping.given({T: t})))
                u, _ = system.solve(u, system.load + Load.of(u, form.space) * steps)
        errors.append(abs(u.at_points(CENTRE).item() - np.cos(1)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.08)


def test_newtons_method_converges_quadratically_on_a_reaction(form):
    """u = 3 × the mode solves -Δu + r(u) = 0, for the r below."""
    rate, changes = field(f"u^3 - (3*{MODE})^3 - 6*pi^2*{MODE}"), []
    derivative = rate.derivative(U)
    source = FormulaField("", derivative.graph * U - rate.graph)
    with owning(WORLD) as own:
        u, _ = own(system_of(form)).solve()
        for _ in range(5):
            system = own(
                system_of(with_terms(form, reaction=derivative, source=source).given({U: u}))
            )
            change, _ = system.solve(load=system.residual(u).as_load())
            u = u + change
            changes.append(abs(change.at_points(CENTRE).item()))
    assert u.at_points(CENTRE).item() == pytest.approx(3, abs=1e-6)
    assert np.log(changes[4] / changes[3]) / np.log(changes[3] / changes[2]) > 1.9


def test_the_residuals_load_corrects_the_dirichlet_data_too(form):
    other = replace(form, conditions=(replace(form.conditions[0], data=field("x + y")),))
    with owning(WORLD) as own:
        u, _ = own(system_of(form)).solve()
        system = own(system_of(other))
        change, _ = system.solve(load=system.residual(u).as_load())
    assert (u + change).at_points(CENTRE).item() == pytest.approx(2, abs=1e-6)


def test_an_operator_for_a_single_load_refuses_any_other(form):
    load = Load.zero(form.space)
    with owning(WORLD) as own:
        operator = own(Operator(form, single_load=load))
        with pytest.raises(ValueError, match="single solve"):
            operator.condense(load * 2)
        own(operator.condense(load))
        with pytest.raises(ValueError, match="single solve"):
            operator.condense(load)
