"""Pictures of finished or running jobs, from their output folders alone."""

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mpi4py import MPI

from pwg.errors import InputError
from pwg.io.checkpoint import read_checkpoint
from pwg.io.files import write_bytes
from pwg.io.folder import PICTURE_MARK, PICTURES, has_mark, picture_files
from pwg.io.packing import Checkpoint
from pwg.parallel.collectives import failing_together
from pwg.plots.curves import convergence_figure, time_figure
from pwg.plots.maps import Views, mesh_figure, solution_figure
from pwg.plots.quantities import quantities_figure
from pwg.plots.views import DOTS_PER_INCH, View, view_of
from pwg.plots.windows import Corners, Window, busiest_window, whole_window

_STYLE = {"font.size": 10, "axes.titlesize": 10, "legend.frameon": False}
_MAPS = {"solution": solution_figure, "mesh": mesh_figure}
_CONTRAST = {"solution": 0.5, "mesh": 0.0}
_CURVES = {"convergence": convergence_figure, "time": time_figure, "quantities": quantities_figure}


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
    the runs, and `pictures` chooses among them. Collective.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    with failing_together(comm):
        one = isinstance(folders, str | os.PathLike)
        paths = _named([Path(f) for f in ([folders] if one else folders)], labels)  # type: ignore
        close = None if zoom is None else Window.from_corners(zoom)
        target = next(iter(paths.values())) if out is None else Path(out)
        files = _chosen(picture_files(target, len(paths)), pictures)
    runs = {name: read_checkpoint(path, comm) for name, path in paths.items()}
    if not any(run.step.quantities for run in runs.values()):
        files.pop("quantities", None)
    views = _views(runs, [kind for kind in files if kind in _MAPS], close)
    with failing_together(comm), style.context(_STYLE, after_reset=True):
        if comm.rank == 0:
            if close and any(all(row[1].is_empty for row in rows) for rows in views.values()):
                raise InputError(f"the zoom window {close} lies outside the domain")
            _make_room(target, files.values())
            for kind, file in files.items():
                figure = _MAPS[kind](runs, views[kind]) if kind in _MAPS else _CURVES[kind](runs)
                _save(figure, file)
    return list(files.values())


def _named(paths: Sequence[Path], labels: Sequence[str] | None) -> dict[str, Path]:
    """Each folder under its label, or under what tells it from the others."""
    if not paths:
        raise InputError("name at least one output folder to plot")
    if labels is None:
        whole = [Path(os.path.abspath(path)) for path in paths]
        common = os.path.commonpath([path.parent for path in whole])
        labels = [os.fsencode(path.relative_to(common)).decode(errors="replace") for path in whole]
    elif isinstance(labels, str) or not len(paths) == len(labels) == len(set(labels)):
        raise InputError(f"give each of the {len(paths)} folders its own label, not {labels!r}")
    # Matplotlib would read text between dollar signs as TeX.
    return {str(name).replace("$", r"\$"): path for name, path in zip(labels, paths, strict=True)}


def _chosen(files: Mapping[str, Path], pictures: Iterable[str]) -> dict[str, Path]:
    kinds = [pictures] if isinstance(pictures, str) else list(pictures)
    if unknown := [kind for kind in kinds if kind not in files]:
        raise InputError(f"there is no picture {unknown[0]!r}; choose from {', '.join(files)}")
    return {kind: files[kind] for kind in kinds}


def _views(
    runs: Mapping[str, Checkpoint], kinds: Sequence[str], close: Window | None
) -> dict[str, Views]:
    """Runs on one domain share a close-up, so that they can be compared. Collective."""
    close_ups: dict[tuple[str, Corners], Window] = {}
    views: dict[str, list[list[View]]] = {kind: [] for kind in kinds}
    for run in runs.values():
        solution = run.step.solution
        whole = whole_window(solution)
        sampled: dict[Corners, View] = {}
        for kind in kinds:
            if (kind, whole.corners) not in close_ups:
                close_ups[kind, whole.corners] = close or busiest_window(solution, _CONTRAST[kind])
            windows = whole, close_ups[kind, whole.corners]
            for window in windows:
                if window.corners not in sampled:
                    sampled[window.corners] = view_of(solution, window)
            views[kind].append([sampled[window.corners] for window in windows])
    return dict(views)


def _make_room(folder: Path, files: Iterable[Path]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write pictures to {folder}: {error.strerror}") from None
    for file in files:
        if os.path.lexists(file) and not has_mark(file, PICTURE_MARK):
            raise InputError(f"{file} is not pwg's picture; move it, or name another --out")


def _save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    figure.set_dpi(DOTS_PER_INCH)
    # Unlike `savefig`, this lays the figure out and draws it in one pass.
    FigureCanvasAgg(figure).print_png(  # type: ignore[no-untyped-call]
        content, metadata={"Software": PICTURE_MARK}, pil_kwargs={"compress_level": 3}
    )
    write_bytes(path, content.getvalue())
