"""Pictures of finished or running jobs, from their output folders alone."""

import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure
from mpi4py import MPI

from pwg.errors import InputError
from pwg.parallel import failing_together
from pwg.results.checkpoint import read_checkpoint
from pwg.results.files import write_bytes
from pwg.results.folder import PICTURE_MARK, picture_files
from pwg.results.plots.curves import convergence_figure, time_figure
from pwg.results.plots.maps import mesh_figure, solution_figure
from pwg.results.plots.views import DOTS_PER_INCH, Window, busiest_window, view_of, whole_window

_STYLE = {"font.size": 10, "axes.titlesize": 10, "legend.frameon": False}


def plot(
    folders: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    zoom: Sequence[float] | None = None,
    comm: MPI.Intracomm | None = None,
) -> list[Path]:
    """Draw the solution, the mesh, the convergence and the time of a run, or compare several.

    The PNG files go into `out`, by default the first folder; their paths are returned. `zoom` is
    the close-up's window (x0, y0, x1, y1), by default where the cells are densest. Collective.
    """
    comm = comm or MPI.COMM_WORLD
    with failing_together(comm):
        one = isinstance(folders, str | os.PathLike)
        paths = [Path(folder) for folder in ([folders] if one else folders)]  # type: ignore
        if not paths:
            raise InputError("name at least one output folder to plot")
        close = None if zoom is None else Window.from_corners(zoom)
    runs = {name: read_checkpoint(path, comm) for name, path in _named(paths).items()}
    solutions = [run.step.solution for run in runs.values()]
    close = close or busiest_window(solutions[0])
    views = [[view_of(s, whole_window(s)), view_of(s, close)] for s in solutions]
    target = paths[0] if out is None else Path(out)
    files = picture_files(target, len(runs))
    with failing_together(comm), style.context(_STYLE, after_reset=True):
        if comm.rank == 0:
            if zoom is not None and all(pair[1].is_empty for pair in views):
                raise InputError(f"the zoom window {close} lies outside the domain")
            _make_folder(target)
            figures = [solution_figure(runs, views), mesh_figure(runs, views)]
            figures += [convergence_figure(runs), time_figure(runs)]
            for figure, file in zip(figures, files, strict=True):
                _save(figure, file)
    return files


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """Each folder under what tells it from the others, safe for Matplotlib's labels."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    names = (os.fsencode(path.relative_to(common)).decode(errors="replace") for path in whole)
    return {name.replace("$", r"\$"): path for name, path in zip(names, paths, strict=True)}


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write pictures to {path}: {error.strerror}") from None


def _save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=DOTS_PER_INCH, metadata={"Software": PICTURE_MARK})
    write_bytes(path, content.getvalue())
