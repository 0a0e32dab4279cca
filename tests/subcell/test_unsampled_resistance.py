"""The resistance that a cell's samples miss, against diffusions with known powers."""

import numpy as np
import pytest

from pwg.element.rules import gauss
from pwg.formula.graph import apply
from pwg.mesh.geometry.maps import CellMaps
from pwg.mesh.geometry.subcells import Subcells
from pwg.subcell.unsampled_resistance import unsampled_resistance
from tests.support.solving import box_case

FIRST_POINT = (1 + gauss(4).points.min()) / 2


@pytest.mark.parametrize(
    ("diffusion", "expected"),
    [
        ("y^0.75", 4),
        ("sqrt(1 - x)", 2),
        ("y^2", 16),
        ("1e-4 + y", np.log(1 + FIRST_POINT / 1e-4)),
        ("1 + y*(1 - y)/1000", 0),
        ("where(y > 0, 1, 1e-6)", 0),
    ],
)
def test_the_ratio_on_the_unit_square(diffusion, expected):
    terms = np.zeros((3, 3, 2, 1))
    terms[0, 0] = terms[1, 0, 0] = terms[0, 1, 1] = 0.5
    graph = apply("log", box_case({"diffusion": diffusion}).equation.diffusion.formula)
    found = unsampled_resistance(graph, Subcells(CellMaps(terms)), gauss(4), 1e-12)
    assert found == pytest.approx([expected], abs=1e-3)
