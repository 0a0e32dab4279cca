"""Quantities against the mesh: what is refused, and the exponents at corners."""

import math
import re

import numpy as np
import pytest

import pwg
from pwg.preprocess.prepare import prepare
from verification.bars.problems import problems


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ({}, "it has no kind; give one of flux, point"),
        ({"flux": "inlet", "mean": "water"}, "it has flux and mean"),
        ({"flux": "inlett"}, 'did you mean "inlet"'),
        ({"flux": "water"}, 'no boundary "water"'),
        ({"flux": [1, 2]}, "expected the name"),
        ({"flux": "inlet", "out_of": "steel"}, "does not touch"),
        ({"flux": "inlet", "part": "radiative"}, "unknown choice"),
        ({"flux": "inlet", "weight": 1}, "it applies to `mean` and `integral`"),
        ({"point": [1, 1]}, "outside the domain"),
        ({"point": [0, 0, 0]}, "a point, [x, y]"),
        ({"bulk": "chip"}, "no net flow"),
        ({"mean": "water", "weight": "x < -1"}, "it is 0 all over"),
        ({"mean": "water", "tolerance": 0}, "above 0"),
        ({"mean": "water", "tolerence": 1}, "did you mean 'tolerance'"),
        (3, "expected a table for each quantity"),
    ],
)
def test_refusals(quantity, message):
    with pytest.raises(pwg.InputError, match=re.escape(message)):
        pwg.check(problems()["chip"].case({"quantity.q": quantity}))


def test_the_flux_through_a_closed_curve_needs_a_direction():
    tables = {
        "mesh": {"box": [[-2, -2], [2, 2]]},
        "shape": {"core": {"circle": {"centre": [0, 0], "radius": 1}}},
        "equation": {"diffusion": 1, "exact": "x"},
        "quantity": {"q": {"flux": "core"}},
    }
    with pytest.raises(pwg.InputError, match='out_of = "REGION"'):
        pwg.check(pwg.Case.from_dict(tables))


def test_a_name_may_not_take_the_column_of_another_bar():
    with pytest.raises(pwg.InputError, match="column"):
        problems()["motz"].case({"quantity.sink_error": {"flux": "right"}})


@pytest.mark.parametrize(
    ("name", "point", "exponent"),
    [
        ("motz", (0, 0), 1 / 2),
        ("re_entrant", (0, 0), 2 / 3),
        ("checkerboard", (0, 0), 4 / math.pi * math.atan(0.1)),
    ],
)
def test_the_least_exponent_is_found_at_its_vertex(name, point, exponent):
    problem = prepare(problems()[name].case())
    (vertex,) = np.flatnonzero(problem.corners.exponents < 1)
    assert problem.mesh.vertices[vertex] == pytest.approx(point)
    assert problem.corners.exponents[vertex] == pytest.approx(exponent, rel=0.01)
