"""pwg beside the second implementation, and the script that runs that one."""

import subprocess
import sys

import pytest

import pwg
from common.bundled import example
from tests.support.launch import ROOT
from verification.second_implementation.adaptivity import adapt
from verification.second_implementation.problems import EXAMPLES

ESTIMATES = ("estimator", "eta_cell", "eta_stab", "eta_edge")
ERRORS = ("error_l2", "error_gradient", "error_energy")
STABILIZERS = ("sharma", "lin", "robust")


def assert_agreement(name, eps, degree, stabilizer, levels, marking, *, estimates, errors=None):
    """To the relative tolerances `estimates` and `errors`, on every level.

    Only pwg marks all of a tie, and with `robust` it counts the oscillation. So the callers choose
    runs in which neither decides a mark.
    """
    settings = {"parameters.eps": eps, "method.degree": degree, "method.stabilizer": stabilizer}
    settings |= {"adapt.levels": levels, "adapt.marking": marking, "adapt.fraction": None}
    steps = pwg.adapt(example(name, settings))
    others = adapt(EXAMPLES[name](eps), degree, stabilizer, levels, marking)
    tolerances = dict.fromkeys(ESTIMATES, estimates)
    if errors:
        tolerances |= dict.fromkeys(ERRORS, errors)
    for step, other in zip(steps, others, strict=True):
        assert (step.cells, step.dofs) == (other.figures["cells"], other.figures["dofs"])
        for figure, tolerance in tolerances.items():
            expected = pytest.approx(other.figures[figure], rel=tolerance, abs=0)
            assert getattr(step, figure) == expected, f"{figure} on level {step.level}"


@pytest.mark.parametrize("stabilizer", STABILIZERS)
def test_boundary_layer(stabilizer):
    assert_agreement("boundary_layer", 1e-2, 3, stabilizer, 2, "bulk", estimates=1e-7, errors=2e-5)


@pytest.mark.parametrize("stabilizer", STABILIZERS)
def test_internal_layer(stabilizer):
    """The data jump inside an edge, where the two Gauss rules differ."""
    levels, marking = (1, "uniform") if stabilizer == "robust" else (2, "fraction")
    assert_agreement("internal_layer", 1e-3, 2, stabilizer, levels, marking, estimates=5e-3)


@pytest.mark.parametrize("stabilizer", STABILIZERS)
def test_reaction_and_diffusion(stabilizer):
    assert_agreement("smooth", 1e-3, 1, stabilizer, 1, "uniform", estimates=1e-8, errors=1e-7)


@pytest.mark.parametrize("stabilizer", ["lin", "robust"])
def test_vanishing_diffusion(stabilizer):
    assert_agreement("smooth", 1e-9, 2, stabilizer, 2, "fraction", estimates=1e-8, errors=1e-7)


def test_sharma_locks_in_both():
    """A penalty of 1e8 magnifies the round-off, which could also decide a mark."""
    assert_agreement("smooth", 1e-9, 2, "sharma", 1, "uniform", estimates=1e-4, errors=1e-4)


def script(arguments, *python_options):
    command = [sys.executable, *python_options, ROOT / "drivers/reference.py", *arguments.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_the_script_prints_a_row_a_level_and_imports_nothing_of_pwg():
    options = "--eps 0.1 --degree 2 --stabilizer lin --levels 1 --marking bulk --fraction 0.7"
    done = script(f"smooth {options} --at 0.25,0.7", "-X", "importtime")
    assert done.returncode == 0, done.stderr
    imported = {line.split()[-1].partition(".")[0] for line in done.stderr.splitlines()}
    assert "verification" in imported
    assert "pwg" not in imported

    header, *rows = map(str.split, done.stdout.splitlines())
    levels = adapt(EXAMPLES["smooth"](0.1), 2, "lin", 1, "bulk", 0.7)
    for number, (row, level) in enumerate(zip(rows, levels, strict=True)):
        printed = dict(zip(header, map(float, row), strict=True))
        assert printed.pop("u(0.25,0.7)") == pytest.approx(-0.951, abs=5e-3)
        assert printed == pytest.approx({"level": number, **level.figures}, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--eps 0", "--eps must be"),
        ("--levels -1", "--levels must be"),
        ("--fraction 2", "--fraction must be"),
        ("--marking uniform --fraction 0.5", "no meaning"),
        ("--at 2,0", "in the unit square"),
    ],
)
def test_bad_options_are_refused(options, cause):
    done = script(f"smooth {options}")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
