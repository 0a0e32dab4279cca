"""Drawing pictures of finished or running jobs, from their output folders alone."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib import style
from mpi4py import MPI

from pwg.errors import InputError
from pwg.io.checkpoint import read_checkpoint
from pwg.io.folder import PICTURES, picture_files
from pwg.io.packing import Checkpoint
from pwg.parallel.collectives import failing_together
from pwg.plots.curves import convergence_figure, time_figure
from pwg.plots.maps import Views, mesh_figure, solution_figure
from pwg.plots.quantities import quantities_figure
from pwg.plots.saving import STYLE, plain, prepare_folder, save
from pwg.plots.views import View, view_of
from pwg.plots.windows import Corners, Window, densest_window, whole_window

_MAP_FIGURES = {"solution": solution_figure, "mesh": mesh_figure}
"""The function that draws each picture of the domain."""
_CONTRAST = {"solution": 0.5, "mesh": 0.0}
"""The least fraction of the range of u that each picture's automatic close-up shows. Empirical."""
_CURVE_FIGURES = {
    "convergence": convergence_figure,
    "time": time_figure,
    "quantities": quantities_figure,
}
"""The function that draws each picture of the history."""


def plot(
    folders: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    zoom: Sequence[float] | None = None,
    labels: Sequence[str] | None = None,
    pictures: Iterable[str] = PICTURES,
    comm: MPI.Intracomm | None = None,
) -> list[Path]:
    """Draw the solution, the mesh, the convergence, the time and the quantities of runs.

    The PNG files go into `out`, by default the first folder; their paths are returned. `zoom` is
    the close-up's window (x0, y0, x1, y1), by default where the cells are densest. `labels` name
    the runs, and `pictures` lists the kinds of picture to draw. Collective.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    with failing_together(comm):
        listed = [folders] if isinstance(folders, str | os.PathLike) else folders
        paths = _labelled_folders([Path(folder) for folder in listed], labels)
        zoom_window = None if zoom is None else Window.from_corners(zoom)
        target = next(iter(paths.values())) if out is None else Path(out)
        files = _chosen_files(picture_files(target, len(paths)), pictures)
    runs = {name: read_checkpoint(path, comm) for name, path in paths.items()}
    if not any(run.step.quantities for run in runs.values()):
        files.pop("quantities", None)
    views = _views(runs, [kind for kind in files if kind in _MAP_FIGURES], zoom_window)
    with failing_together(comm), style.context(STYLE, after_reset=True):
        if comm.rank == 0:
            if zoom_window and any(all(row[1].is_empty for row in rows) for rows in views.values()):
                raise InputError(f"the zoom window {zoom_window} lies outside the domain")
            prepare_folder(target, files.values())
            for kind, file in files.items():
                if kind in _MAP_FIGURES:
                    figure = _MAP_FIGURES[kind](runs, views[kind])
                else:
                    figure = _CURVE_FIGURES[kind](runs)
                save(figure, file)
    return list(files.values())


def _labelled_folders(paths: Sequence[Path], labels: Sequence[str] | None) -> dict[str, Path]:
    """Return the folders by label. A default label is the path below their common parent."""
    if not paths:
        raise InputError("name at least one output folder to plot")
    if labels is None:
        whole = [Path(os.path.abspath(path)) for path in paths]
        common = os.path.commonpath([path.parent for path in whole])
        labels = [os.fsencode(path.relative_to(common)).decode(errors="replace") for path in whole]
    elif isinstance(labels, str) or not len(paths) == len(labels) == len(set(labels)):
        raise InputError(f"give each of the {len(paths)} folders its own label, not {labels!r}")
    return {plain(str(name)): path for name, path in zip(labels, paths, strict=True)}


def _chosen_files(files: Mapping[str, Path], pictures: Iterable[str]) -> dict[str, Path]:
    """Return the files of the kinds in `pictures`, or raise an InputError for an unknown kind."""
    kinds = [pictures] if isinstance(pictures, str) else list(pictures)
    if unknown := [kind for kind in kinds if kind not in files]:
        raise InputError(f"there is no picture {unknown[0]!r}; choose from {', '.join(files)}")
    return {kind: files[kind] for kind in kinds}


def _views(
    runs: Mapping[str, Checkpoint], kinds: Sequence[str], zoom_window: Window | None
) -> dict[str, Views]:
    """Sample each run on its whole domain and in a close-up, for each kind of picture.

    Runs on the same domain get the same close-up, so that they can be compared. Collective.
    """
    close_ups: dict[tuple[str, Corners], Window] = {}
    views: dict[str, list[list[View]]] = {kind: [] for kind in kinds}
    for run in runs.values():
        solution = run.step.solution
        whole = whole_window(solution)
        sampled: dict[Corners, View] = {}
        for kind in kinds:
            key = kind, whole.corners
            if key not in close_ups:
                close_ups[key] = zoom_window or densest_window(solution, _CONTRAST[kind])
            windows = whole, close_ups[key]
            for window in windows:
                if window.corners not in sampled:
                    sampled[window.corners] = view_of(solution, window)
            views[kind].append([sampled[window.corners] for window in windows])
    return dict(views)
