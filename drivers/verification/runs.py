"""Which runs there are."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pwg
from common.bundled import FOLDER
from common.markdown_tables import brief

DEGREES = (2, 3)
BOUNDARY_DIFFUSIONS = (1e-1, 1e-2, 1e-3)
BOUNDARY_LAYERS = tuple((eps, k) for k, eps in product(DEGREES, BOUNDARY_DIFFUSIONS))
INTERNAL_DIFFUSIONS = (1e-2, 1e-3)
SMOOTH = tuple(product((1, 1e-3, 1e-9), (1, 2, 3)))
STABILIZERS = ("sharma", "robust")


@dataclass(frozen=True)
class Run:
    name: str
    """That of its output folder."""
    file: Path
    settings: Mapping[str, Any]

    def case(self, *, is_quick: bool = False) -> "pwg.Case":
        case = pwg.Case.from_file(self.file, self.settings)
        most = 1 if case.adapt.marking == "uniform" or case.mesh.layers != "off" else 2
        return case.with_settings({"adapt.levels": most}) if is_quick else case


def experiment(
    example: str, eps: float, degree: int, stabilizer: str = "sharma", *, uniform: bool = False
) -> Run:
    """A bundled case at its own number of levels, or refined uniformly to 256 × 256 cells."""
    settings = {"parameters.eps": eps, "method.degree": degree, "method.stabilizer": stabilizer}
    name = f"{example}-eps{brief(eps)}-k{degree}-{stabilizer}"
    if uniform:
        name += "-uniform"
        settings |= {"adapt.marking": "uniform", "adapt.fraction": None, "adapt.levels": 4}
    return Run(name, FOLDER / f"{example}.toml", settings)


def _bundled(example: str, suffix: str = "", settings: Mapping[str, Any] | None = None) -> Run:
    return Run(example + suffix, FOLDER / f"{example}.toml", settings or {})


PUBLISHED = {
    run.name: run
    for run in (
        _bundled("hemker", "", {"adapt.levels": 6}),
        _bundled("smith_hutton"),
        _bundled("smith_hutton", "-peclet100", {"parameters.peclet": 100}),
        _bundled("graetz"),
        _bundled("double_glazing"),
        _bundled("two_layers"),
        _bundled("eriksson_johnson", "", {"adapt.levels": 8}),
        Run("l_shape", Path(__file__).with_name("l_shape.toml"), {}),
    )
}
GROUPS = {
    "the paper's experiments": [
        *(experiment("boundary_layer", *each) for each in BOUNDARY_LAYERS),
        *(experiment("boundary_layer", *each, uniform=True) for each in BOUNDARY_LAYERS),
        *(experiment("internal_layer", eps, 3) for eps in INTERNAL_DIFFUSIONS),
    ],
    "the comparison of stabilizers": [
        *(experiment("smooth", *each, name) for each, name in product(SMOOTH, STABILIZERS)),
        experiment("boundary_layer", 1e-3, 3, "robust"),
        *(experiment("internal_layer", eps, 3, "robust") for eps in INTERNAL_DIFFUSIONS),
    ],
    "the published problems": list(PUBLISHED.values()),
}
RUNS = [run for group in GROUPS.values() for run in group]
