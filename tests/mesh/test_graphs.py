import numpy as np
import pytest

from pwg.mesh.graphs import components


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_chains_are_told_apart(seed):
    random = np.random.default_rng(seed)
    nodes, is_linked = random.permutation(1000), random.random(999) < 0.98
    labels = components(1000, nodes[:-1][is_linked], nodes[1:][is_linked])
    for chain in np.split(nodes, np.flatnonzero(~is_linked) + 1):
        assert set(labels[chain]) == {chain.min()}
