"""The paper's four claims, each with a table and a verdict."""

import math
from collections.abc import Callable, Iterator

import h5py
import numpy as np
from numpy.typing import NDArray

from common.markdown_tables import brief, scientific, table
from verification.runs import (
    BOUNDARY_DIFFUSIONS,
    BOUNDARY_LAYERS,
    INTERNAL_DIFFUSIONS,
    Run,
    experiment,
)
from verification.study import WORLD, Floats, Study, slope, spread, value_at

_SHARE_OF_OPTIMAL_SLOPE = 0.9
_ABOUT_EQUAL = 1.5
_CROWDED = 2.0
_BAND = 0.05
_CELLS_PER_READ = 1 << 16


def upper_bound(study: Study) -> str:
    rows = []
    for eps, degree in BOUNDARY_LAYERS:
        history = study.history(experiment("boundary_layer", eps, degree))
        effectivity = history["effectivity"]
        rows.append(
            [
                brief(eps),
                degree,
                spread(effectivity),
                f"{effectivity[-1]:.2f}",
                spread(history["estimator"] / history["error_bound"]),
                study.verdict(effectivity.min() > 1),
            ]
        )
    header = ["ε", "k", "η / energy error", "on the last level", "η / error bound", "verdict"]
    return table(header, rows)


def rates(study: Study) -> str:
    rows = []
    for eps, degree in BOUNDARY_LAYERS:
        adaptive = study.history(experiment("boundary_layer", eps, degree))
        uniform = study.history(experiment("boundary_layer", eps, degree, uniform=True))
        slopes = [slope(adaptive, "estimator"), slope(adaptive, "error_energy")]
        rows.append(
            [brief(eps), degree]
            + [f"{each:.2f}" for each in (-degree / 2, *slopes, slope(uniform, "error_energy"))]
            + [study.verdict(max(slopes) <= -_SHARE_OF_OPTIMAL_SLOPE * degree / 2)]
        )
    return table(["ε", "k", "−k/2", "η", "energy error", "uniform error", "verdict"], rows)


def against_uniform(study: Study) -> str:
    rows = []
    for eps, degree in BOUNDARY_LAYERS:
        adaptive = study.history(experiment("boundary_layer", eps, degree))
        uniform = study.history(experiment("boundary_layer", eps, degree, uniform=True))
        dofs = min(adaptive["dofs"][-1], uniform["dofs"][-1])
        errors = [value_at(history, "error_energy", dofs) for history in (adaptive, uniform)]
        ratio = errors[1] / errors[0]
        claim, holds = {
            (1e-1, 2): ("about as good", 1 / _ABOUT_EQUAL <= ratio <= _ABOUT_EQUAL),
            (1e-1, 3): ("better", ratio < 1),
            (1e-3, degree): ("much worse", ratio > 10),
        }.get((eps, degree), ("", False))
        rows.append(
            [
                brief(eps),
                degree,
                f"{dofs:,.0f}",
                *map(scientific, errors),
                f"{ratio:.3g}",
                claim,
                claim and study.verdict(holds),
            ]
        )
    errors_of = ["adaptive error", "uniform error", "ratio"]
    return table(["ε", "k", "unknowns", *errors_of, "the paper: uniform is", "verdict"], rows)


def extra_depth(study: Study) -> str:
    """Collective."""
    rows = []
    for example, diffusions, regions in (
        ("boundary_layer", BOUNDARY_DIFFUSIONS, _walls),
        ("internal_layer", INTERNAL_DIFFUSIONS, _walls_and_front),
    ):
        centres = (np.arange(1000) + 0.5) / 1000
        areas = np.bincount(regions(*np.meshgrid(centres, centres)).ravel()) / len(centres) ** 2
        for eps in diffusions:
            cells = _cell_shares(study, experiment(example, eps, 3), regions, len(areas))
            for region in range(1, len(areas)):
                density = cells[region] / areas[region] / (cells[0] / areas[0])
                rows.append(
                    [
                        example.replace("_", " "),
                        brief(eps),
                        _REGIONS[region],
                        f"{areas[region]:.0%}",
                        f"{cells[region]:.0%}",
                        f"{density:,.1f} ×",
                        study.verdict(density >= _CROWDED),
                    ]
                )
    shares = ["of the area", "of the cells", "density against the rest"]
    return table(["experiment", "ε", "band along", *shares, "verdict"], rows)


_REGIONS = ("the rest", "x = 1 and y = 1", "the internal layer")
Regions = NDArray[np.int64]


def _walls(x: Floats, y: Floats) -> Regions:
    return np.array(np.maximum(x, y) > 1 - _BAND, dtype=np.int64)


def _walls_and_front(x: Floats, y: Floats) -> Regions:
    """The front follows the flow from the jump at (0, 0.2)."""
    is_on_front = np.abs(math.sqrt(3) / 2 * x - (y - 0.2) / 2) < _BAND
    return np.where(_walls(x, y), 1, 2 * is_on_front)


def _cell_shares(
    study: Study, run: Run, regions: Callable[[Floats, Floats], Regions], count: int
) -> Floats:
    """Collective."""
    cells = np.zeros(count)
    for x, y in _cell_centres(study, run):
        cells += np.bincount(regions(x, y), minlength=count)
    cells = WORLD.allreduce(cells)
    return np.array(cells / cells.sum())


def _cell_centres(study: Study, run: Run) -> Iterator[Floats]:
    """This rank's share of them, in batches with axes [coordinate, cell]."""
    with h5py.File(study.folder(run) / "solution.vtkhdf") as file:
        points, cells = file["VTKHDF/Points"], len(file["VTKHDF/Types"])
        nodes = len(points) // cells
        for first in range(WORLD.rank * _CELLS_PER_READ, cells, WORLD.size * _CELLS_PER_READ):
            batch = points[first * nodes : (first + _CELLS_PER_READ) * nodes]
            yield batch.reshape(-1, nodes, 3).mean(axis=1).T[:2]
