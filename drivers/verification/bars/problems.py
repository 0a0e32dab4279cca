"""The problems, and their answers. Each case file says where its own come from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from math import erfc, exp, hypot, log, pi, sin, sqrt, tanh
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import j1

import pwg

_CASES = Path(__file__).with_name("cases")


@dataclass(frozen=True)
class Problem:
    file: str
    answers: Mapping[str, float | tuple[float, float]]
    """By quantity: an exact value, or one with its own doubt."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def case(self, settings: Mapping[str, Any] | None = None) -> pwg.Case:
        return pwg.Case.from_file(
            _CASES / f"{self.file}.toml", {**self.settings, **(settings or {})}
        )

    def answer(self, name: str) -> tuple[float, float]:
        known = self.answers[name]
        return known if isinstance(known, tuple) else (float(known), 1e-15 * abs(float(known)))


def _parabolic(along: float, across: float, eps: float) -> float:
    return erfc(sqrt(across**2 / (hypot(along, across) + along) / (2 * eps)))


def _plate(eps: float) -> Problem:
    answers = {"heat": -2 * sqrt(eps / pi), "in_layer": _parabolic(0.3, sqrt(eps), eps)}
    return Problem("plate", answers, {"parameters.eps": eps})


def _robin_series(biot: float, terms: int = 1_000_000) -> float:
    """With the modes cos(λx), λ tan λ = Bi. The tail is summed as an integral."""
    roots = multiples = pi * np.arange(terms)
    for _ in range(8):
        roots = multiples + np.arctan2(biot, roots)
    series = 4 * np.sin(roots) ** 2 * np.tanh(roots) / (2 * roots + np.sin(2 * roots))
    return float(series.sum() + log(1 + (biot / (pi * (terms - 0.5))) ** 2) / pi)


def _plug_flow(eps: float, speed: float, rate: float, length: float) -> float:
    """Wehner and Wilhelm's outlet value, which an inert entrance does not change."""
    peclet, a = speed * length / eps, sqrt(1 + 4 * rate * eps / speed**2)
    ends = (1 + a) ** 2 * exp(a * peclet / 2) - (1 - a) ** 2 * exp(-a * peclet / 2)
    return 4 * a * exp(peclet / 2) / ends


@cache
def problems() -> dict[str, Problem]:
    """Return the problems by name: the published ones first, and then the hard ones."""
    disc = 0.31**2
    outflow = Problem(
        "outflow_layer", {"in_layer": (1 - exp(-1.5)) * sin(0.4 * pi), "conducted": 2 / pi}
    )
    return {
        "nafems_t4": Problem("nafems_t4", {"edge": (18.2537565, 5e-8), "heat": (-10287.949, 5e-4)}),
        "motz": Problem("motz", {"sink": (340.31708653, 5e-9)}),
        "siam_ten": Problem("siam_ten", {"centre": (3.8375879792512e-7, 5e-21)}),
        "hemker_heat": Problem("hemker_heat", {"heat": (-2.0068137, 5e-8)}),
        "harriman": Problem("harriman", {"sensor": (0.70461131, 5e-9)}),
        "front": Problem("front", {"sensor": tanh(0.006 / sqrt(5e-5))}),
        "l_channel": Problem("l_channel", {"patch": (0.2031416, 5e-8), "side": (0.0740812, 5e-8)}),
        "chip": Problem(
            "chip",
            {
                "hottest": (293.15 + 13.545, 5e-4),
                "mixed": 293.15 + 1000 / 418,
                "into_water": 1000.0,
            },
        ),
        "electrode": Problem("electrode", {"sherwood": (17.5474, 5e-5)}),
        "electrode, 1e8": Problem(
            "electrode", {"sherwood": (374.86, 5e-3)}, {"parameters.Pe": 1e8}
        ),
        "checkerboard": Problem("checkerboard", {"heat": 10.0}),
        "checkerboard, 10": Problem("checkerboard", {"heat": sqrt(10)}, {"parameters.K": 10}),
        "checkerboard, 1e4": Problem("checkerboard", {"heat": 100.0}, {"parameters.K": 1e4}),
        "plate": _plate(1e-2),
        "plate, 1e-8": _plate(1e-8),
        "heated_disc": Problem(
            "heated_disc",
            {
                "right": pi * disc / 4,
                "peak": disc / 4 * (1 - log(disc)),
                "disc": disc / 8 * (1 - 2 * log(disc)),
            },
        ),
        "inclusion": Problem("inclusion", {"inside": 0.2 * 2 / 11}),
        "outflow_layer": outflow,
        "outflow_layer, k = 3": replace(
            outflow, settings={"method.degree": 3, "quantity.in_layer.relative_tolerance": 1e-4}
        ),
        "reaction_rim": Problem(
            "reaction_rim", {"average": 301 - 1e-4, "along_top": 301 * 2e-4 - 1e-4 * (1 - exp(-2))}
        ),
        "centre_line": Problem("centre_line", {"sensor": (2.0, 1e-9)}),
        "two_peaks": Problem("two_peaks", {"peak": 1.001}),
        "resonance": Problem("resonance", {"total": 4 / pi**2 / (2 * pi**2 - 19.7)}),
        "stiff_robin": Problem("stiff_robin", {"heat": (_robin_series(1e4), 1e-10)}),
        "vortex": Problem("vortex", {"eye": 1.0}),
        "ripples": Problem("ripples", {"sensor": np.cos(50) * 2 * j1(0.5) / 0.5}),
        "half_reacting": Problem(
            "half_reacting", {"outlet": (5 * _plug_flow(1e-6, 1e-3, 0.1, 0.0126), 1e-11)}
        ),
        "plume": Problem("plume", {"sensor": _parabolic(1.0, 0.005, 1e-5) / 2}),
        "re_entrant": Problem(
            "re_entrant",
            {"near": hypot(0.01, 0.013) ** (2 / 3) * sin(2 / 3 * np.arctan2(0.013, -0.01))},
        ),
        "eddy_diffusivity": Problem("eddy_diffusivity", {"rate": (1.28385561161e-4, 1e-14)}),
        "given_flux": Problem("given_flux", {"heat": (2.65190208246e-5, 1e-16)}),
        "hot_strips": Problem("hot_strips", {"hot": (356.5788, 3e-4)}),
        "implanted_source": Problem(
            "implanted_source", {"through": 2 - erfc(8**0.5) / 2 + exp(-8) / sqrt(32 * pi)}
        ),
        "leading_edge": Problem("leading_edge", {"heat": -2 * sqrt(9.1e-7 / pi)}),
        "leading_edge, mild": Problem(
            "leading_edge",
            {"heat": -2 * sqrt(3e-3 / pi)},
            {
                "parameters.eps": 3e-3,
                "mesh.cells": [5, 2],
                "quantity.heat.relative_tolerance": 4e-7,
            },
        ),
        "least_is_zero": Problem("least_is_zero", {"least": 0.0}),
        "work_roll": Problem("work_roll", {"core": (344.81667, 2e-3), "peak": (465.9174, 1e-2)}),
    }
