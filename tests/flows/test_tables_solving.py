"""Tables as the velocity of a case that is solved."""

import numpy as np
import pytest

from pwg import InputError
from tests.support import flows
from tests.support.flows import CHANNEL, flow_case
from tests.support.solving import last_step
from tests.support.tables import ROWS


def test_two_values_at_one_point_are_refused(tmp_path):
    path = flows.write_table(tmp_path / "a.csv", [*ROWS, [0, 0, 9, 9]])
    with pytest.raises(InputError, match=r"several values at \(0, 0\)"):
        last_step(flow_case(CHANNEL, path))


def test_one_lost_vector_is_bridged_and_a_gap_is_named(tmp_path):
    rows = flows.table(counts=(41, 11))
    whole = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    distance = np.hypot(rows[:, 0] - 3, rows[:, 1] - 0.5)
    rows[distance < 0.01, 2:] = np.nan
    bridged = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    assert bridged.solution.flux("floor") == pytest.approx(whole.solution.flux("floor"), rel=1e-3)
    rows[distance < 0.35, 2:] = np.nan
    with pytest.raises(InputError, match=r"gap in them, at \((2\.9|3\.0)\d*, 0\.[3-6]"):
        last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))


def test_scattered_points_give_what_a_grid_gives(tmp_path):
    rows = flows.table(counts=(81, 41))
    on_grid = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    is_inside = (rows[:, :2] % [4, 1]).all(axis=1)
    rows[is_inside, :2] += np.random.default_rng(1).uniform(-0.01, 0.01, (is_inside.sum(), 2))
    rows[:, 2:] = flows.poiseuille(*rows.T[:2]).T
    path = flows.write_table(tmp_path / "a.csv", np.random.default_rng(2).permutation(rows))
    scattered = last_step(flow_case(CHANNEL, path))
    assert scattered.solution.flux("floor") == pytest.approx(on_grid.solution.flux("floor"), 1e-3)
