"""The estimated effect of a file's spacing and noise, against the true one."""

import numpy as np
import pytest

import pwg
from tests.support import flows
from tests.support.runs import summary
from tests.support.solving import WORLD, last_step
from verification.made_up_data.program import compare

SQUARE = [[0, 0], [1, 1]]
CASE = {
    "mesh": {"box": SQUARE, "cells": [2, 2]},
    "equation": {"diffusion": 0.1, "velocity": [1, 0], "source": 1},
    "boundary": {"left": {"value": 300}, "bottom": {"value": "300 + x"}, "default": {"flux": 0}},
    "quantity": {"q": {"flux": "bottom", "tolerance": 1e-6}},
    "adapt": {"max_dofs": 30_000},
}
SENSOR = {"point": [0.8, 0.7], "tolerance": 1e-6}
FORMULA = "1 + x^2 + 2*y^2"


def coarse_table(folder):
    rows = flows.table(lambda x, y: [1 + x**2 + 2 * y**2], (9, 9), SQUARE)
    path = folder / "k.csv"
    if WORLD.rank == 0:
        flows.write_table(path, rows, "x,y,k")
    WORLD.barrier()
    return {"file": str(path)}


def with_sensor(**settings):
    return {"quantity.q": None, "quantity.sensor": SENSOR} | {
        key.replace("__", "."): value for key, value in settings.items()
    }


def assert_estimate_is_the_effect(settings, data):
    found, right = (
        next(
            iter(
                last_step(
                    pwg.Case.from_dict(CASE).with_settings({"parameters.k": k, **settings})
                ).quantities.values()
            )
        )
        for k in (data, FORMULA)
    )
    assert right.input_errors == {}
    assert found.input_errors == {
        "data:k.csv": pytest.approx(abs(found.value - right.value), rel=0.1)
    }


USES = {
    "source": {"equation.source": "k"},
    "diffusion": {"equation.diffusion": "0.1*k"},
    "tensor": {"equation.diffusion": [["0.1*k", "0.02*k"], ["0.02*k", 0.1]]},
    "reaction": {"equation.reaction": "0.01*k"},
    "conservative": {"equation.velocity": ["k", 0]},
    "advective": {"equation.velocity": ["k", 0], "equation.form": "advective"},
    "value": {"boundary.bottom.value": "299 + k"},
    "flux": with_sensor(boundary__top={"flux": "k"}),
    "transfer": with_sensor(boundary__top={"robin": {"coefficient": "k", "value": 290}}),
    "ambient": with_sensor(boundary__top={"robin": {"coefficient": 2, "value": "290 + k"}}),
    "inflow": with_sensor(
        boundary__left={"inflow": 305}, equation__velocity=["k", 0], equation__form="advective"
    ),
    "resistance": with_sensor(
        interface__film={"where": "abs(y - 0.5) < 1e-9", "resistance": "k"},
        boundary__top={"value": 310},
    ),
    "weight": {"quantity.q": {"integral": "domain", "weight": "k", "tolerance": 1e-6}},
    "mean": {"quantity.q": {"mean": "right", "weight": "k", "tolerance": 1e-7}},
    "bulk": {
        "quantity.q": {"bulk": "right", "tolerance": 1e-7},
        "equation.velocity": ["k", 0],
        "equation.form": "advective",
    },
    "maximum": {"quantity.q": {"maximum": "domain", "tolerance": 1e-6}, "equation.source": "9*k"},
}


@pytest.mark.parametrize("use", USES)
def test_the_estimate_is_the_effect_of_interpolation_wherever_the_data_are_used(tmp_path, use):
    assert_estimate_is_the_effect(USES[use], coarse_table(tmp_path))


@pytest.mark.mpi
def test_the_estimate_on_any_number_of_ranks(shared_path):
    assert_estimate_is_the_effect(USES["diffusion"], coarse_table(shared_path))


def test_the_effect_of_removing_a_divergence_is_estimated(tmp_path):
    rows = flows.table(lambda x, y: np.array([1 + 0.1 * x, 0 * x]), (21, 21), SQUARE)
    data = {"file": str(flows.write_table(tmp_path / "a.csv", rows))}
    case = pwg.Case.from_dict(CASE).with_settings({"equation.form": "advective", **with_sensor()})
    found, right = (
        last_step(case.with_settings({"equation.velocity": each})).quantities["sensor"]
        for each in (data, ["1 + 0.1*x", 0])
    )
    effect = abs(found.value - right.value)
    assert found.input_errors["data:a.csv"] == pytest.approx(effect, rel=0.15)


def test_an_error_in_the_cells_at_an_inlet_is_not_carried_through_the_whole_flow(tmp_path):
    """A flat profile becomes a parabola within the first cell, and the file states no inflow."""

    def developing(x, y):
        decay = np.exp(-x / 0.1)
        return np.array(
            [
                6 * y * (1 - y) + decay * (1 - 6 * y * (1 - y)),
                10 * decay * y * (1 - y) * (1 - 2 * y),
            ]
        )

    formula = ["6*y*(1 - y) + exp(-10*x)*(1 - 6*y*(1 - y))", "10*exp(-10*x)*y*(1 - y)*(1 - 2*y)"]
    path = flows.finite_volumes(tmp_path / "a.vtu", developing, (24, 12))
    data = {"file": str(path), "walls": ["bottom", "top"], "slip_walls": []}
    settings = {"quantity.q": {"flux": "floor", "tolerance": 1e-5}, "adapt.levels": 8}
    found, right = (
        last_step(flows.flow_case(flows.CHANNEL, each, **settings)).quantities["q"]
        for each in (data, formula)
    )
    effect = abs(found.value - right.value)
    assert effect / 5 < found.input_errors["data:a.vtu"] < 5 * effect


def test_most_estimates_on_made_up_data_are_within_five_times_the_effect():
    found = [each for seed in range(0, 96, 9) for each in compare(seed)]
    assert sum(each.is_too_small or each.is_too_large for each in found) <= 0.2 * len(found)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-1])
def test_it_is_printed_and_stored_and_in_the_verdict_if_above_the_tolerance(
    tmp_path, capfd, tolerance
):
    settings = {"parameters.k": coarse_table(tmp_path), "quantity.q.tolerance": tolerance}
    case = pwg.Case.from_dict(CASE).with_settings(settings | USES["source"])
    last = pwg.run(case, out := tmp_path / "out", verbose=True).last
    errors = last.quantities["q"].input_errors
    assert summary(out)["quantities"]["q"]["input_errors"] == errors
    assert pwg.load(out).quantities["q"].input_errors == errors
    assert f"about ± {errors['data:k.csv']:.2g} from" in capfd.readouterr().out
    assert last.status == "converged" and ("k.csv" in last.verdict) == (tolerance < 1e-3)
