"""Each condition is the law that the manual states."""

import numpy as np
import pytest

from pwg.model.points import Points
from tests.case.samples import case_with

POINTS = Points.anywhere([0.5], [1.0])
NORMAL_VELOCITY = np.array([-3.0])
U = 7.0


@pytest.mark.parametrize(
    ("given", "diffusive_flux"),
    [
        ({"flux": "4*x"}, 2),
        ({"robin": {"coefficient": "2*y", "value": 10}}, 2 * (10 - U)),
        ({"inflow": 5}, -3 * (U - 5)),
    ],
)
def test_natural_conditions(given, diffusive_flux):
    condition = case_with({"boundary.left": given}).boundaries["left"]
    law = (
        condition.supply(POINTS, NORMAL_VELOCITY) - condition.transfer(POINTS, NORMAL_VELOCITY) * U
    )
    assert law == pytest.approx(diffusive_flux) and not condition.is_essential
