"""The curves that bound each kind of shape."""

from functools import lru_cache

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.formula.graph import Node, X, apply, in_order, substituted, switch_functions
from pwg.formula.program import Program
from pwg.mesh.drawing.curves import EPSILON, NODES, TO_COEFFICIENTS, Complexes, Curve, straight
from pwg.mesh.drawing.fitting import PathError, fit_path
from pwg.model.geometry import Ellipse, Outline, Polygon, S, Shape

_SAMPLES = np.linspace(0, 2 * np.pi, 4097)
"""The values of s at which an outline is first sampled."""
_CIRCLE_ARCS = 16
_CLOSING_GAP = 1e-9
"""The widest gap between an outline's ends, relative to its size."""


def outline_of(shape: Shape) -> list[Curve]:
    """Return the curves that bound a shape, in order round it."""
    try:
        match shape.curve:
            case Ellipse():
                return ellipse_curves(shape.curve)
            case Polygon(corners):
                return polygon_curves(np.array([complex(*each) for each in corners]))
            case Outline():
                return _formula_curves(shape.label, shape.curve)
    except PathError as error:
        if isinstance(shape.curve, Ellipse):
            raise InputError(
                f"{shape.label}: the ellipse is too thin for double precision. Draw it thicker, "
                "or as a rectangle"
            ) from None
        raise InputError(
            f"{shape.label}: the outline {error} near s = {error.parameter:.6g}. Give formulas "
            "that trace one unbroken curve as s runs from 0 to 2 pi"
        ) from None


def polygon_curves(corners: Complexes) -> list[Curve]:
    """Return the sides of a polygon. A corner may be repeated."""
    rounding = 8 * EPSILON * np.abs(corners).max()
    corners = corners[np.abs(corners - np.roll(corners, 1)) > rounding]
    return [straight(start, end) for start, end in zip(corners, np.roll(corners, -1))]


def ellipse_curves(ellipse: Ellipse) -> list[Curve]:
    """Return the curve of an ellipse, as a list."""
    first, second = ellipse.radii
    factor = first if first == second else first * np.exp(1j * ellipse.angle)
    return [_unit_ellipse(second / first).placed(complex(*ellipse.centre), factor)]


@lru_cache(maxsize=64)
def _unit_ellipse(height: float) -> Curve:
    """Return the ellipse about the origin whose radii are 1 along x and `height` along y."""
    if height == 1:
        step = 2 * np.pi / _CIRCLE_ARCS
        arc = np.exp(0.5j * step * (NODES + 1)) @ TO_COEFFICIENTS
        arcs = np.exp(1j * step * np.arange(_CIRCLE_ARCS))[:, None] * arc
        return Curve(0, arcs, np.full(_CIRCLE_ARCS, step), None, 16 * EPSILON)
    curves = fit_path(lambda s: np.cos(s) + 1j * height * np.sin(s), _SAMPLES, np.empty(0), True)
    if len(curves) > 1:
        raise PathError("has corners", 0)
    only = curves[0]
    return Curve(only.anchor, only.coefficients, only.lengths, None, only.noise)


def _formula_curves(label: str, outline: Outline) -> list[Curve]:
    formulas = [substituted(each, {S: X}) for each in (outline.x, outline.y)]
    program = Program(formulas)

    def path(s: Floats) -> Complexes:
        points = np.empty(s.shape, complex)
        points.real, points.imag = program(s, s)
        return points

    points = path(_SAMPLES)
    if np.isfinite(points).all():
        # Near the end, a root such as sqrt(|sin(s)|) magnifies the rounding of 2 pi.
        rounding = 2 * abs(path(_SAMPLES[-1:] - 1e-14)[0] - points[-1])
        rounding += 16 * EPSILON * np.abs(points).max()
        gap = abs(points[-1] - points[0])
        if gap > rounding + _CLOSING_GAP * np.abs(points - points[0]).max():
            raise InputError(
                f"{label}: the outline is not closed: its points at s = 0 and s = 2 pi are "
                f"{gap:.3g} apart. Give formulas that return to their start at s = 2 pi"
            )
    return fit_path(path, _SAMPLES, _switching_points(formulas), is_closed=True)


def _switching_points(formulas: list[Node]) -> Floats:
    """Return the values of s at which formulas, written in x, change from a branch to another."""
    switches = [each for formula in formulas for each in switch_functions(formula)]
    steps = [apply("<", each, 0) for each in switches]
    for node in in_order(formulas):
        if node.operation in ("floor", "ceil"):
            steps.append(node)
        elif node.operation == "mod":
            steps.append(apply("floor", node.operands[0] / node.operands[1]))
    found = [np.empty(0)]
    for step in dict.fromkeys(steps):
        program = Program([step])
        (values,) = program(_SAMPLES, _SAMPLES)
        before = np.flatnonzero(np.diff(values))
        low, high = _SAMPLES[before], _SAMPLES[before + 1]
        for _ in range(50 if len(before) else 0):
            middle = (low + high) / 2
            is_before = program(middle, middle)[0] == values[before]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found.append(high)
    return np.concatenate(found)
