"""The paper's figures."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import pwg
from common.markdown_tables import brief
from verification.runs import BOUNDARY_DIFFUSIONS, DEGREES, INTERNAL_DIFFUSIONS, experiment
from verification.study import WORLD, History, Study

_DOTS_PER_INCH = 100


def draw(study: Study, folder: Path) -> list[Path]:
    """Collective."""
    curves = {"boundary-layer": _boundary_layer, "internal-layer": _internal_layer}
    files = [folder / f"{name}-convergence.png" for name in curves]
    if WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        for file, figure in zip(files, curves.values()):
            figure(study).savefig(file, dpi=_DOTS_PER_INCH)
    files += [
        _meshes(study, folder, "boundary_layer", BOUNDARY_DIFFUSIONS, (0.95, 0.475, 1, 0.525)),
        _meshes(study, folder, "internal_layer", INTERNAL_DIFFUSIONS, (0, 0.15, 0.15, 0.3)),
    ]
    if WORLD.rank == 0:
        for file in files:
            # With a palette, they are small enough to keep in the manual.
            Image.open(file).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(file)
    return files


def _meshes(
    study: Study, folder: Path, example: str, diffusions: Sequence[float], zoom: Sequence[float]
) -> Path:
    """Collective."""
    (picture,) = pwg.plot(
        [study.folder(experiment(example, eps, 3)) for eps in diffusions],
        out=folder,
        labels=[f"ε = {brief(eps)}" for eps in diffusions],
        zoom=zoom,
        pictures=["mesh"],
    )
    file = folder / f"{example.replace('_', '-')}-meshes.png"
    if WORLD.rank == 0:
        picture.replace(file)
    return file


def _boundary_layer(study: Study) -> Figure:
    figure = Figure(figsize=(11, 7.2), layout="constrained")
    grid = figure.subplots(len(DEGREES), len(BOUNDARY_DIFFUSIONS), sharex=True)
    for degree, row in zip(DEGREES, grid):
        for eps, axes in zip(BOUNDARY_DIFFUSIONS, row):
            adaptive = study.history(experiment("boundary_layer", eps, degree))
            uniform = study.history(experiment("boundary_layer", eps, degree, uniform=True))
            _curve(axes, adaptive, "estimator", "o-", "estimator η")
            _curve(axes, adaptive, "error_energy", "s-", "energy error, adaptive")
            _curve(axes, adaptive, "error_bound", "x:", "error bound, adaptive")
            _curve(axes, uniform, "error_energy", "^--", "energy error, uniform")
            _optimal_slope(axes, adaptive, degree)
            _label(axes, eps, degree)
    return _with_legend(figure)


def _internal_layer(study: Study) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for eps, axes in zip(INTERNAL_DIFFUSIONS, figure.subplots(1, len(INTERNAL_DIFFUSIONS))):
        sharma = study.history(experiment("internal_layer", eps, 3))
        robust = study.history(experiment("internal_layer", eps, 3, "robust"))
        _curve(axes, sharma, "estimator", "o-", "η, sharma")
        _curve(axes, robust, "estimator", "s-", "η, robust")
        _curve(axes, robust, "stopping_value", "x:", "stopping_value, robust")
        _label(axes, eps, 3)
    return _with_legend(figure)


def _curve(axes: Axes, history: History, column: str, style: str, label: str) -> None:
    axes.loglog(history["dofs"], history[column], style, markersize=4, linewidth=1.2, label=label)


def _optimal_slope(axes: Axes, history: History, degree: int) -> None:
    """Below the later half of the error's curve."""
    dofs = history["dofs"][len(history["dofs"]) // 2 :]
    guide = history["error_energy"][-1] / 3 * (dofs / dofs[-1]) ** (-degree / 2)
    axes.loglog(dofs, guide, color="0.3", linewidth=0.8, label="slope −k/2")


def _label(axes: Axes, eps: float, degree: int) -> None:
    axes.set(title=f"ε = {brief(eps)}, k = {degree}", xlabel="unknowns")
    axes.grid(color="0.92")


def _with_legend(figure: Figure) -> Figure:
    lines, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure
