"""Views, close-ups and the picture files."""

import numpy as np
import pytest
from matplotlib.image import imread
from mpi4py import MPI

from pwg.errors import InputError
from pwg.plots import plot
from pwg.plots.views import view_of
from pwg.plots.windows import Window, densest_window, whole_window
from tests.support.solutions import box, fitted, leaves, ring, save, step_of, wavy


def saved_in(folder, function=wavy):
    folder.mkdir(parents=True)
    save(folder, step_of(fitted(box(), leaves(box(), 2), 2, function)))
    return folder


def test_a_view_shows_the_hole_and_the_curved_walls():
    solution = fitted(ring(), leaves(ring(), 2), 2, lambda x, y, cell: y)
    view = view_of(solution, whole_window(solution))
    assert np.array([view.window.low, view.window.high]).ravel() == pytest.approx([-2, -2, 2, 2])
    x, y = np.meshgrid(*(np.linspace(-2, 2, 2 * n + 1)[1::2] for n in view.values.shape))
    off_middle = np.abs(np.hypot(x, y) - 1.5)
    assert np.isnan(view.values[off_middle > 0.6]).all()
    assert np.abs(view.values - y)[off_middle < 0.49].max() < 0.02
    assert len(view.outlines) == solution.local_cells
    assert np.hypot(*view.outlines.T).min() > 0.999


@pytest.mark.mpi
def test_the_close_up_finds_the_fine_cells_and_outlines_only_those_it_can_show():
    mesh, spot = box(), np.array([0.8, 0.3])

    def near_spot(cells):
        centre = cells.maps(mesh).coefficients[0, 0]
        return np.hypot(*(centre.T - spot).T) < 4 * 0.5**cells.level

    cells = leaves(mesh, 14, near_spot)
    solution = fitted(mesh, cells, 1, wavy, MPI.COMM_WORLD)
    window = densest_window(solution)
    assert (window.low < spot).all() and (spot < window.high).all() and window.size.max() < 0.01
    view = view_of(solution, Window.from_corners([1, 0, 0, 1]))
    assert view.cell_widths.max() == pytest.approx(0.5 ** (1 + cells.level.min()))
    pixels = 600 * view.cell_widths
    assert set(view.is_too_fine[pixels < 2.5]) == {True} and not view.is_too_fine[pixels > 4].any()
    if MPI.COMM_WORLD.rank == 0:
        assert len(view.outlines) == np.count_nonzero(600 * 0.5 ** (1 + cells.level) >= 2.5)


def test_the_close_up_of_the_solution_is_not_blank():
    lines = [0, *(1 - 0.5 ** np.arange(1, 30)), 1]
    mesh = box(lines, lines)
    solution = fitted(mesh, leaves(mesh), 1, lambda x, y, cell: np.tanh(1e8 * (1 - x) * (1 - y)))
    for contrast, (least, most) in {0: (0, 0.01), 0.5: (0.5, 1.1)}.items():
        window = densest_window(solution, contrast)
        assert window.size.max() < 1e-3
        assert least <= solution(*window.low) - solution(*window.high) < most


def test_runs_are_compared_whatever_their_names(tmp_path):
    first = saved_in(tmp_path / r"$\oops$" / "out")
    second = saved_in(tmp_path / "_b" / "out", lambda x, y, cell: 0)
    files = plot([first, second], out=tmp_path / "new", zoom=(0.4, 0.4, 0.9, 0.5))
    kinds = ["solution", "mesh", "convergence", "time"]
    assert files == [tmp_path / "new" / f"compared-{kind}.png" for kind in kinds]
    assert all(imread(file)[..., :3].std() > 0.05 for file in files)


@pytest.mark.parametrize(
    ("zoom", "cause"),
    [((0, 0, 1), "corners"), ((0, 0, 0, 1), "corners"), ((5, 5, 6, 6), "outside the domain")],
)
def test_a_bad_zoom_is_refused(tmp_path, zoom, cause):
    with pytest.raises(InputError, match=cause):
        plot(saved_in(tmp_path / "out"), zoom=zoom)
