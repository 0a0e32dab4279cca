"""The topological sort behind the downwind ordering."""

import numpy as np
import pytest

from pwg.problem.analysis._toposort import finishing_order


@pytest.mark.parametrize("seed", range(5))
def test_without_cycles_each_node_follows_its_links(seed):
    random = np.random.default_rng(seed)
    height, links = random.permutation(500), random.integers(0, 500, (500, 4))
    links[height[links] >= height[:, None]] = -1
    ranks = finishing_order(links)
    assert sorted(ranks) == list(range(500))
    assert (ranks[links] < ranks[:, None])[links >= 0].all()


def test_a_long_cycle_is_cut_once():
    links = np.roll(np.arange(1_000_000), 1)[:, None]
    ranks = finishing_order(links)
    assert np.count_nonzero(ranks[links[:, 0]] > ranks) == 1


def test_nodes_without_links_keep_their_order():
    assert finishing_order(np.full((3, 4), -1)).tolist() == [0, 1, 2]
