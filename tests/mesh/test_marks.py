"""Several splits in one step."""

import numpy as np
import pytest

from pwg.mesh.build.box import box_mesh
from pwg.mesh.forest.marks import added_cells, after_one_round
from pwg.parallel.collectives import repartition_rows
from tests.support.solving import WORLD, refined_forest


@pytest.mark.mpi
@pytest.mark.parametrize("corner", range(4))
def test_a_corner_and_the_whole_cell_are_each_split_as_often_as_marked(corner):
    marks = np.zeros((int(WORLD.rank == 0), 5), np.uint8)
    marks[:, 0], marks[:, 1 + corner] = 1, 4
    expected = 1 + WORLD.allreduce(added_cells(marks))
    with refined_forest(box_mesh([0, 1], [0, 1]), []) as forest:
        marks = repartition_rows(WORLD, marks, len(forest.cells))
        while WORLD.allreduce(int(marks.any())):
            marks = after_one_round(marks, forest.refine(marks.any(axis=1)))
        addresses = np.concatenate(WORLD.allgather(forest.cells.addresses))
    assert len(addresses) == expected == 13
    deepest = addresses[addresses[:, 1] == 4, 2:]
    assert [[0, 0], [15, 0], [15, 15], [0, 15]][corner] in deepest.tolist()
