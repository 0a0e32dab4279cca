"""Draws a problem on the unit square, one of whose fields can come from a formula or a file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from pwg.arrays import Floats

FIELDS = "source", "diffusion", "channel flow", "open flow"
_X, _Y = sympy.symbols("x y")


@dataclass(frozen=True)
class Drawn:
    """A case that lacks one entry, and the true field that belongs there."""

    tables: dict[str, Any]
    key: str
    components: list[Any]
    """The field's components, as SymPy expressions."""

    @property
    def formula(self) -> str | list[str]:
        texts = [str(each) for each in self.components]
        return texts if len(texts) == 2 else texts[0]

    def values(self, points: Floats) -> Floats:
        """Return the field at points [2, point], as [component, point]."""
        functions = (sympy.lambdify((_X, _Y), each) for each in self.components)
        return np.array([each(*points) + 0 * points[0] for each in functions])


def draw(field: str, random: np.random.Generator) -> Drawn:
    """Return a random problem for one of `FIELDS`, with two quantities."""

    def uniform(low: float, high: float) -> float:
        return round(random.uniform(low, high), 4)

    def wave(variable: Any) -> Any:
        return sympy.sin(uniform(2, 7) * variable + uniform(0, 6))

    def spot() -> Any:
        squares = (_X - uniform(0.2, 0.8)) ** 2 + (_Y - uniform(0.2, 0.8)) ** 2
        return uniform(1, 5) * sympy.exp(-squares / uniform(0.1, 0.25) ** 2)

    sensor = {"point": [uniform(0.5, 0.9), uniform(0.1, 0.4)]}
    tables: dict[str, Any] = {"mesh": {"box": [[0, 0], [1, 1]], "cells": [4, 4]}}
    if field == "source":
        tables["equation"] = {"diffusion": uniform(0.01, 0.2), "source": "q", "velocity": [1, 0.2]}
        tables["boundary"] = {"right": {"flux": 0}, "default": {"value": 300}}
        tables["quantity"] = {"first": {"maximum": "domain"}, "second": sensor}
        return Drawn(tables, "parameters.q", [spot() + spot() + 0.2])
    tables["quantity"] = {"first": {"flux": "bottom"}, "second": sensor}
    walls = {"bottom": {"value": "300 + 50*x^2"}, "left": {"value": 300}, "default": {"flux": 0}}
    tables["boundary"] = walls
    if field == "diffusion":
        tables["equation"] = {"diffusion": "0.05*q", "velocity": [uniform(0, 1), 0]}
        return Drawn(tables, "parameters.q", [sympy.exp(wave(_X) * wave(_Y)) + spot()])
    tables["equation"] = {"diffusion": 10 ** uniform(-3, -1)}
    if field == "channel flow":
        stream = 3 * _Y**2 - 2 * _Y**3 + uniform(0.5, 2) * (_Y * (1 - _Y)) ** 2 * wave(_X)
    else:
        stream = _Y + uniform(0.02, 0.1) * wave(_X) * wave(_Y)
        walls["top"] = {"value": 300}
    velocity = [stream.diff(_Y), -stream.diff(_X)]
    return Drawn(tables, "equation.velocity", velocity)
