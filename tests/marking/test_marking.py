"""The threshold from reductions marks what sorting everything would."""

import numpy as np
import pytest

from pwg.marking.marking import mark
from pwg.model.markings import MARKINGS
from tests.support.solving import WORLD

pytestmark = pytest.mark.mpi


def marked(rule, share, squares):
    """The marks of a global array that is spread unevenly, with nothing on the second rank."""
    cuts = np.sort(np.random.default_rng(1).integers(0, len(squares), WORLD.size - 1))
    cuts[1:2] = cuts[:1]
    mine = np.split(squares, cuts)[WORLD.rank]
    marks = mark(WORLD, MARKINGS[rule], share, mine, np.ones(len(mine), dtype=bool))
    return np.concatenate(WORLD.allgather(marks))


@pytest.mark.parametrize("seed", range(6))
def test_against_sorting(seed):
    random = np.random.default_rng(seed)
    squares = 10 ** random.uniform(-(4**seed) / 4, 0, random.integers(5, 500))
    share, descending = random.uniform(0.01, 0.99), np.sort(squares)[::-1]
    counts = {
        "fraction": int(np.ceil(share * len(squares))),
        "bulk": np.searchsorted(descending.cumsum(), share * squares.sum()) + 1,
        "uniform": len(squares),
    }
    for rule, count in counts.items():
        np.testing.assert_array_equal(
            marked(rule, share, squares), squares >= descending[count - 1]
        )


@pytest.mark.parametrize(("rule", "share"), [("fraction", 0.25), ("bulk", 0.3)])
def test_indicators_that_differ_by_round_off_are_marked_together(rule, share):
    squares = np.repeat([4.0, 1.0], 10) * (1 + 1e-9 * np.random.default_rng(0).normal(size=20))
    np.testing.assert_array_equal(marked(rule, share, squares), np.arange(20) < 10)


def test_a_share_is_not_rounded_up_past_a_whole_number():
    assert marked("fraction", 0.07, np.arange(1.0, 101)).sum() == 7
