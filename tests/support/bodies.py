"""Absorbing walls in flows of a given stream function, and their fluxes by thin-layer theory."""

from math import gamma

import numpy as np
import sympy

import pwg
from tests.support import meshes

X, Y = sympy.symbols("x y", real=True)


def velocity_of(stream):
    parts = stream.diff(Y), -stream.diff(X)
    return [str(part).replace("Abs", "abs") for part in parts]


def thin_layer_flux(stream, walls, diffusion, slips):
    """Boussinesq's formula, or Lighthill's. Each wall is [2, point], and has one layer."""
    speed = sympy.sqrt(stream.diff(X) ** 2 + stream.diff(Y) ** 2)
    shear = sympy.Abs(stream.diff(X, 2) + stream.diff(Y, 2)).replace(sympy.DiracDelta, lambda _: 0)
    total = 0
    for wall in walls:
        middles, lengths = (wall[:, 1:] + wall[:, :-1]) / 2, np.hypot(*np.diff(wall))
        if slips:
            swept = np.sum(sympy.lambdify((X, Y), speed)(*middles) * lengths)
            total += 2 * np.sqrt(diffusion * swept / np.pi)
        else:
            swept = np.sum(np.sqrt(sympy.lambdify((X, Y), shear)(*middles)) * lengths)
            total += 3 ** (4 / 3) / (2 * gamma(1 / 3)) * (diffusion * swept) ** (2 / 3)
    return total


def _case(path, stream, diffusion, boundary, **tables):
    equation = {"diffusion": diffusion, "velocity": velocity_of(stream)}
    return pwg.Case.from_dict(
        {"mesh": {"file": str(path)}, "equation": equation, "boundary": boundary, **tables}
    )


def ellipse(path, diffusion, slips, degrees, axes=(1.5, 0.75), **tables):
    """The case and the flux through `wall`. The flow comes from any side."""
    (a, b), angle = axes, np.radians(degrees)

    def bend(s, t):
        return a * 3**s * np.cos(2 * np.pi * (t % 1)), b * 3**s * np.sin(2 * np.pi * (t % 1))

    sides = {"wall": lambda s, t: s == 0, "far": lambda s, t: s == 1}
    meshes.write_msh(path, *meshes.grid(4, 96), sides, bend=bend, order=2)
    across = Y / b * np.cos(angle) - X / a * np.sin(angle)
    stream = across * (1 - 1 / sympy.sqrt((X / a) ** 2 + (Y / b) ** 2)) ** (1 if slips else 2)
    outlet = f"(x/{a})*{np.cos(angle)} + (y/{b})*{np.sin(angle)} > 0"
    boundary = {"wall": {"value": 0}, "far": {"flux": 0, "where": outlet}, "default": {"value": 1}}
    turns = angle + np.pi + np.outer([1, -1], np.linspace(0, np.pi, 20_001))
    walls = np.stack([a * np.cos(turns), b * np.sin(turns)], axis=1)
    flux = thin_layer_flux(stream, walls, diffusion, slips)
    return _case(path, stream, diffusion, boundary, **tables), flux


def floor(path, height, diffusion, slips, sense, degrees=0, **tables):
    """The same for a floor y = height(x) from x = -1 to 1, all turned about the origin."""
    profile, turn = sympy.lambdify(X, height), meshes.rotation(degrees)

    def bend(s, t):
        return turn(2 * s - 1, profile(2 * s - 1) + t)

    sides = {"wall": lambda s, t: t == 0, "inlet": lambda s, t: s == (sense < 0)}
    meshes.write_msh(path, *meshes.grid(64, 4), sides, bend=bend, order=2)
    along, up = meshes.rotation(-degrees)(X, Y)
    stream = sense * (up - height.subs(X, along)) ** (1 if slips else 2)
    boundary = {"wall": {"value": 0}, "inlet": {"value": 1}, "default": {"flux": 0}}
    wall = np.array(bend(np.linspace(0, 1, 20_001), 0))
    flux = thin_layer_flux(stream, [wall], diffusion, slips)
    return _case(path, stream, diffusion, boundary, **tables), flux


WAVE = sympy.sin(2 * sympy.pi * X) / 10
WEDGE = -sympy.Abs(X) / 2
