"""Connected components and potentials on graphs."""

import numpy as np
import pytest

from pwg.mesh.geometry.graphs import components, potentials


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_chains_are_told_apart(seed):
    random = np.random.default_rng(seed)
    nodes, is_linked = random.permutation(1000), random.random(999) < 0.98
    labels = components(1000, nodes[:-1][is_linked], nodes[1:][is_linked])
    for chain in np.split(nodes, np.flatnonzero(~is_linked) + 1):
        assert set(labels[chain]) == {chain.min()}


@pytest.mark.parametrize("seed", range(5))
def test_potentials_are_recovered_from_their_differences(seed):
    random = np.random.default_rng(seed)
    heights, (first, second) = random.normal(size=300), random.integers(0, 300, (2, 280))
    first, second = first[first != second], second[first != second]
    found = potentials(300, first, second, heights[second] - heights[first])
    np.testing.assert_allclose(found, heights - heights[components(300, first, second)], atol=1e-12)
