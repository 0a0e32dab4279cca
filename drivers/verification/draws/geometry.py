"""Draws problems with shapes, lines, formulas of quantities and periodic sides."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import cos, exp, pi, sin

from verification.draws import answers, families
from verification.draws.dice import Dice, Expression
from verification.draws.families import Model, X, Y
from verification.draws.posing import Answer, PosedModel, formula

_PLACES = (0.27, 0.3), (0.73, 0.35), (0.5, 0.74)
"""The centres of the ellipses, which stay apart and inside the unit square."""


def periodic_cell(dice: Dice) -> Model:
    """Eddies and a mean flow in a cell that is periodic along X, and perhaps along Y."""
    is_double = dice.chance(0.5)
    first, second = (2 * pi * t + dice.between(0, 6) for t in (X, Y))
    stream = dice.pick([0, dice.between(0.05, 0.3) * sin(first) * sin(second)])
    drift = dice.pick([0, dice.between(0.2, 1)])
    # With a mean flow and a jump, the source must make up what the flow carries off.
    slope = dice.pick([0, dice.between(-2, 2)])
    across = cos(second + 1) if is_double else exp(dice.between(-3, 3) * Y)
    exact = slope * X + exp(dice.between(0.5, 3) * (sin(first + 2) - 1)) * across
    diffusion = dice.decades(1e-4, 1) * (1 + dice.between(0, 0.9) * sin(first + second))
    return Model(
        exact,
        diffusion,
        (drift + sympy.diff(stream, Y), -sympy.diff(stream, X)),
        reaction=0 if slope else dice.pick([0, dice.decades(0.1, 10)]),
        jumps={"right": slope} | ({"top": 0} if is_double else {}),
    )


FAMILIES = (
    families.smooth,
    periodic_cell,
    families.wall_layer,
    families.front,
    periodic_cell,
    families.eddy,
    families.peaks,
    families.tensor,
)


@dataclass(frozen=True)
class _Ellipse:
    """An ellipse in the unit square, whose points are the numbers X + iY."""

    centre: complex
    radii: tuple[float, float]
    angle: float
    is_hole: bool

    def at(self, turn: Any, scale: Any = 1.0) -> Any:
        """Return the point a fraction `turn` round the outline, scaled about the centre."""
        (a, b), angle = self.radii, 2 * np.pi * turn
        local = a * np.cos(angle) + 1j * b * np.sin(angle)
        return self.centre + scale * local * np.exp(1j * self.angle)

    def covers(self, points: Any) -> Any:
        local = (points - self.centre) * np.exp(-1j * self.angle)
        return np.hypot(local.real / self.radii[0], local.imag / self.radii[1]) < 1.001


class DrawnModel(PosedModel):
    """A model on a box with ellipses, which are holes or regions of the same material."""

    def __init__(self, dice: Dice, model: Model) -> None:
        super().__init__(dice, replace(model, walls="box"))
        self.ellipses: dict[str, _Ellipse] = {}
        for index, (x, y) in enumerate(_PLACES[: dice.pick([0 if model.jumps else 1, 1, 2, 3])]):
            radius = dice.log_uniform(0.005, 0.2)
            radii = radius, radius * dice.pick([1, dice.uniform(0.2, 1)])
            self.ellipses[f"shape{index}"] = _Ellipse(
                complex(x, y), radii, dice.uniform(0, 3), dice.chance(0.6)
            )
        self.holes = [each for each in self.ellipses.values() if each.is_hole]
        self._added: dict[str, dict[str, Any]] = {"line": {}, "quantity": {}}

    def tables(self, file: Path) -> dict[str, Any]:
        tables, domain = super().tables(file), self.domain
        tables["shape"] = {}
        for name, each in self.ellipses.items():
            centre = domain.placed(each.centre.real, each.centre.imag)
            radii = [domain.length * radius for radius in each.radii]
            ellipse = {"centre": centre, "radii": radii, "angle": each.angle}
            tables["shape"][name] = {"ellipse": ellipse, "hole": each.is_hole}
            if each.is_hole:
                tables["boundary"][name] = {"value": formula(self.u)}
        for side, jump in self.model.jumps.items():
            other = {"right": "left", "top": "bottom"}[side]
            del tables["boundary"][other]
            jump = self.amplitude * self.dice.value_of(jump)
            tables["boundary"][side] = {"periodic": other, "jump": jump}
        if len(self.model.jumps) == 2 and not self.holes and not self.model.reaction:
            area = domain.length**2
            tables["equation"]["mean"] = self.integral(self.u, "domain")[0] / area
        elif len(self.model.jumps) == 1 and "value" not in tables["boundary"]["top"]:
            tables["boundary"]["bottom"] = {"value": formula(self.u)}
        return tables | self._added

    def quantity(self, kind: str) -> tuple[dict[str, Any], Answer, float]:
        choice = self.dice.pick(["plain", "plain", "shape", "shape", "line", "formula"])
        if choice == "shape" and self.ellipses:
            return self._on_ellipse(self.dice.pick(list(self.ellipses)))
        if choice == "line":
            return self._on_line()
        if choice == "formula":
            return self._of_others()
        return self._plain(kind)

    def _plain(self, kind: str) -> tuple[dict[str, Any], Answer, float]:
        """Return a quantity of the box, with no answer if the holes would change it."""
        table, answer, size = super().quantity(kind)
        target = next(iter(table.values()))
        if kind == "point":
            place = (complex(*target) - complex(*self.domain.origin)) / self.domain.length
            is_changed = any(each.covers(place) for each in self.holes)
        else:
            is_changed = target == "domain" and bool(self.holes)
        return table, (np.nan, 0) if is_changed else answer, size

    def _on_ellipse(self, name: str) -> tuple[dict[str, Any], Answer, float]:
        """Return the flux into an ellipse, or the mean over it if it is a region."""
        ellipse = self.ellipses[name]
        if not ellipse.is_hole and self.dice.chance(0.5):
            u = self._at(self.u - self.offset)
            mean, doubt = answers.integral(lambda s, r: 2 * r * u(ellipse.at(s, r)), [[], []])
            return {"mean": name}, self.rounded(mean + self.offset, doubt), self.spread

        def tangent(turn: Any) -> Any:
            return 2 * np.pi * (ellipse.at(turn + 0.25) - ellipse.centre)

        # Anticlockwise, the inside lies on the left, and so the flux from the left leaves it.
        (value, doubt), size = self._diffusive_flux(ellipse.at, tangent)
        table = {"flux": name, "part": "diffusive"}
        if ellipse.is_hole:
            return table, (-value, doubt), size
        return table | {"out_of": name}, (value, doubt), size

    def _on_line(self) -> tuple[dict[str, Any], Answer, float]:
        """Return the flux through a new line, or the mean along it."""
        dice, name = self.dice, f"line{len(self._added['line'])}"
        start, end = (complex(dice.uniform(0.01, 0.99), dice.uniform(0.01, 0.99)) for _ in "ab")

        def path(share: Any) -> Any:
            return start + share * (end - start)

        if any(each.covers(path(np.linspace(0, 1, 2000))).any() for each in self.holes):
            return {}, (np.nan, 0), 1
        ends = (self.domain.placed(each.real, each.imag) for each in (start, end))
        self._added["line"][name] = dict(zip(("from", "to"), ends))
        if dice.chance(0.5):
            flux = self._diffusive_flux(path, lambda _: end - start)
            return {"flux": name, "part": "diffusive"}, *flux
        u = self._at(self.u - self.offset)
        mean, doubt = answers.integral(lambda share: u(path(share)), [[]])
        return {"mean": name}, self.rounded(mean + self.offset, doubt), self.spread

    def _of_others(self) -> tuple[dict[str, Any], Answer, float]:
        """Return a flux divided by a difference of u, as in a transfer coefficient."""
        (flux_table, (flux, doubt), size) = self._plain("flux")
        (point_table, (value, rounding), _) = self._plain("point")
        if not np.isfinite(flux + value):
            return {}, (np.nan, 0), 1
        count, difference = len(self._added["quantity"]), self.spread * self.dice.uniform(0.2, 2)
        self._added["quantity"] |= {f"flux{count}": flux_table, f"point{count}": point_table}
        self.known |= {f"flux{count}": (flux, doubt), f"point{count}": (value, rounding)}
        table = {"formula": f"flux{count}/(point{count} - ({value - difference!r}))"}
        doubt = (doubt + abs(flux) * 2 * rounding / difference) / difference
        return table, self.rounded(flux / difference, doubt), size / difference

    def _diffusive_flux(self, path: Any, tangent: Any) -> tuple[Answer, float]:
        """Return the diffusive flux from the left of a path to its right, and its size."""
        along_x, along_y = map(self._at, self.flux)

        def density(share: Any) -> Any:
            points, step = path(share), tangent(share)
            return along_x(points) * step.imag - along_y(points) * step.real

        value, doubt = answers.integral(density, [[]])
        size = answers.integral(lambda share: np.abs(density(share)), [[]])[0]
        scale, is_negligible = self.conductivity, size < 1e-6 * abs(self.amplitude)
        return self.rounded(np.nan if is_negligible else scale * value, scale * doubt), scale * size

    def _at(self, expression: Expression) -> answers.Integrand:
        """Return a NumPy function of the points X + iY."""
        function = self.numeric(expression)
        return lambda points: function(points.real, points.imag) + 0 * points.real
