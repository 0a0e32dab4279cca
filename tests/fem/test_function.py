"""A function stays the same function on a finer mesh, and at a higher degree."""

import numpy as np
import pytest

from tests.support.solutions import box, fitted, ring, twisted, wavy
from tests.support.solving import WORLD, random_marks, random_rounds, refined_forest

pytestmark = pytest.mark.mpi
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (2, 300))


@pytest.mark.parametrize(
    ("mesh", "shift", "tolerance"), [(box, 0, 1e-13), (twisted, 0, 1e-13), (ring, 0.7, 1e-8)]
)
def test_refinement_and_a_higher_degree_change_no_value(mesh, shift, tolerance):
    mesh, points = mesh(), (POINTS * (1 - shift) + shift) * (1 + shift / 2)
    with refined_forest(mesh, random_rounds(0, 2)) as forest:
        cells = type(forest.cells)(np.concatenate(WORLD.allgather(forest.cells.addresses)))
        coarse = fitted(mesh, cells, 4, wavy, WORLD).function
        lineage = forest.refine(random_marks(forest.cells, 5, share=0.6))
        fine = coarse.refined(lineage, forest.cells)
    (expected,) = coarse.at_points(points)
    assert np.isfinite(expected).sum() > 100 and WORLD.allreduce(len(fine.cells)) > len(cells)
    for moved in (fine, fine.with_degree(6), fine.with_degree(6).with_degree(4)):
        np.testing.assert_allclose(moved.at_points(points)[0], expected, atol=tolerance)
