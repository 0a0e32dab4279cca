"""Plumes, mixing layers and wakes in potential flows, at Péclet numbers from 1e5 to 1e9.

With the complex potential w = φ + iψ as coordinates, every potential flow becomes a uniform one,
and the equation becomes ∂u/∂φ = ε Δu. Its solutions are known there.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from scipy import integrate, special

from verification.draws.dice import Dice, Expression
from verification.draws.domains import SIDES, Domain
from verification.draws.families import CONSTANTS, Model, X, Y, mixing_layer
from verification.draws.posing import Answer, formula

Tables = dict[str, Any]
Posed = tuple[Tables, Answer]
"""A case whose only quantity is `sensor`, still without a tolerance, and its answer."""


class Stream:
    """A random potential flow through a random domain, with a streamline that crosses it.

    The flow is uniform, or that of a stagnation point, a vortex or a dipole outside the domain.
    """

    def __init__(self, dice: Dice) -> None:
        self.dice, self.domain = dice, Domain.draw(dice, Model(0))
        self.eps, self.power = dice.log_uniform(1e-9, 1e-5), dice.pick([1, 1, 2, 0, -1])
        self.line = np.zeros(0, complex)
        """Points of the streamline, as X + iY, from where it enters to where it leaves."""
        while len(self.line) < 250:
            self.pole = complex(-dice.uniform(0.2, 1), dice.uniform(-0.5, 1.5))
            turn = np.exp(1j * dice.pick([0, dice.uniform(0, 6.28), dice.uniform(0, 6.28)]))
            self.factor = complex(turn if self.power else dice.pick([1j, -1j]))
            middle = complex(*self.domain.arched(dice.uniform(0.3, 0.7), dice.uniform(0.3, 0.7)))
            self.line = np.append(self._followed(middle, -1)[:0:-1], self._followed(middle, 1))

    def potential(self, z: Any, log: Callable[[Any], Any] = np.log) -> Any:
        offset = z - self.pole
        return self.factor * (offset**self.power / self.power if self.power else log(offset))

    def slope(self, z: Any) -> Any:
        """Return dw/dz, which is the conjugate of the velocity."""
        return self.factor * (z - self.pole) ** (self.power - 1)

    def parts(self, expression: Expression) -> tuple[Expression, Expression]:
        """Return the real and the imaginary part of a formula in X + iY."""
        real, imaginary = (
            part.replace(sympy.arg, lambda z: sympy.atan2(sympy.im(z), sympy.re(z)))
            for part in sympy.sympify(expression).as_real_imag()
        )
        return real, imaginary

    def margin(self, z: complex) -> float:
        """Return about how far a point lies inside the domain."""
        height = z.imag - self.domain.arched(z.real, 0)[1]
        return float(min(z.real, 1 - z.real, height, 1 - height))

    def _followed(self, start: complex, sense: int) -> Any:
        points = [start]
        while self.margin(points[-1]) > 0:
            points.append(self.moved(points[-1], sense * 0.003 * abs(self.slope(points[-1]))))
        for _ in range(50):
            # The last point is brought onto the boundary.
            step = sense * self.margin(points[-1]) * abs(self.slope(points[-1]))
            points[-1] = self.moved(points[-1], step)
        return np.array(points if abs(self.margin(points[-1])) < 1e-9 else [])

    def moved(self, z: complex, change: complex) -> complex:
        """Return the point near z whose potential is greater by a small `change`."""
        target = self.potential(z) + change
        for _ in range(6):
            z += (target - self.potential(z)) / self.slope(z)
        return complex(z)

    def sensor(self, origin: complex) -> complex:
        """Return a point late on the streamline, within two widths of a layer from `origin`."""
        on_line = self.line[int(self.dice.uniform(0.6, 0.9) * len(self.line))]
        width = np.sqrt(2 * self.eps * (self.potential(on_line) - self.potential(origin)).real)
        return self.moved(on_line, 1j * width * self.dice.uniform(-2, 2))

    def place(self, z: complex) -> list[float]:
        return self.domain.placed(z.real, z.imag)

    def plume(self, source: Any, sensor: complex) -> Any:
        """Return u at the sensor for a unit source."""
        offset = (self.potential(sensor) - self.potential(source)) / (2 * self.eps)
        decay = -(offset.imag**2) / (np.abs(offset) + offset.real)
        return special.k0e(np.abs(offset)) * np.exp(decay) / (2 * np.pi * self.eps)

    def tables(self, file: Path, sensor: complex, value: str | float) -> Tables:
        """Return a case with this `value` on all sides, except for some outlets."""
        dice, domain = self.dice, self.domain
        along, against = self.parts(self.slope(X + sympy.I * Y))
        velocity = [formula(part / domain.length) for part in domain.turned(along, -against)]
        boundary: Tables = {"default": {"value": value}}
        for name, (axis, level) in SIDES.items():
            ticks = np.linspace(0, 1, 50), np.full(50, level)
            points = np.array([1, 1j]) @ domain.arched(*(ticks if axis else ticks[::-1]))
            crossing = np.diff(self.potential(points).imag) * (1 if axis != level else -1)
            if crossing.min() > 0 and dice.chance(0.7):
                boundary[name] = {"flux": 0}
        return {
            "parameters": domain.coordinates() | {str(k): v for k, v in CONSTANTS.items()},
            "mesh": domain.mesh(dice, file, None),
            "equation": {"diffusion": self.eps, "velocity": velocity},
            "boundary": boundary,
            "quantity": {"sensor": {"point": self.place(sensor)}},
        }


def point_sources(dice: Dice, file: Path) -> Posed:
    """One to three sources, whose plumes may run a few widths or a few hundred apart."""
    stream = Stream(dice)
    first = stream.line[int(dice.uniform(0.1, 0.3) * len(stream.line))]
    sources, sensor = [first], stream.sensor(first)
    for _ in range(dice.pick([0, 0, 1, 2])):
        gap = min(np.sqrt(stream.eps) * dice.log_uniform(1, 300), 0.03) * dice.pick([1, -1])
        other = stream.moved(first, abs(stream.slope(first)) * (1j * gap + dice.uniform(0, 0.05)))
        sources += [other] * (stream.margin(other) > 0.01)
    tables = stream.tables(file, sensor, 0)
    tables["point_source"] = {
        f"source_{index}": {"at": stream.place(each), "rate": 1}
        for index, each in enumerate(sources)
    }
    value = sum(stream.plume(each, sensor) for each in sources)
    return tables, (value, 1e-10 * value)


def narrow_source(dice: Dice, file: Path) -> Posed:
    """A Gaussian source that is about as wide as its plume, or narrower."""
    stream = Stream(dice)
    centre = complex(stream.line[int(dice.uniform(0.15, 0.3) * len(stream.line))])
    sensor = stream.sensor(centre)
    radius = float(np.sqrt(stream.eps / abs(stream.slope(centre))) * dice.log_uniform(0.05, 2))
    tables = stream.tables(file, sensor, 0)
    squared = f"((X - {centre.real!r})^2 + (Y - {centre.imag!r})^2)/{radius**2!r}"
    tables["equation"]["source"] = (
        f"exp(-{squared})/{float(np.pi * (radius * stream.domain.length) ** 2)!r}"
    )
    nodes, weights = special.roots_hermite(120)
    value = (
        weights @ stream.plume(centre + radius * np.add.outer(nodes, 1j * nodes), sensor) @ weights
    )
    return tables, (value / np.pi, 1e-10 * value)


def inlet_jump(dice: Dice, file: Path) -> Posed:
    """Two streams that meet on the inlet. The answer is for a thin layer, and so is less sharp."""
    stream = Stream(dice)
    inlet = stream.line[0]
    sensor, start = stream.sensor(inlet), stream.potential(inlet)
    psi = stream.parts(stream.potential(X + sympy.I * Y, sympy.log))[1]
    tables = stream.tables(file, sensor, f"0.5 + ({formula(psi)} < {float(start.imag)!r})")
    root = np.sqrt((stream.potential(sensor) - start) / stream.eps)
    return tables, (0.5 + special.erfc(root.imag) / 2, 3 * np.sqrt(stream.eps))


def steep_inlet(dice: Dice, file: Path) -> Posed:
    """Two streams that met a little before the inlet."""
    stream = Stream(dice)
    inlet = stream.line[0]
    start = stream.potential(inlet) - dice.log_uniform(1e-3, 0.1) * abs(stream.slope(inlet))
    phi, psi = stream.parts(stream.potential(X + sympy.I * Y, sympy.log))
    exact = mixing_layer(phi - start.real, psi - start.imag, stream.eps)
    sensor = stream.sensor(inlet)
    root = np.sqrt((stream.potential(sensor) - start) / stream.eps)
    return stream.tables(file, sensor, formula(exact)), (special.erfc(root.imag), 1e-10)


def cylinder(dice: Dice, _: Path) -> Posed:
    """The wake of a hot cylinder in a stream at any angle. In w it is a plate from -2 to 2."""
    eps, turn = dice.log_uniform(1e-9, 1e-5), np.exp(1j * dice.uniform(0.1, 0.6))
    sensor = complex(dice.uniform(1.5, 5), np.sqrt(eps) * dice.uniform(-4, 4))
    w = sensor + 1 / sensor

    def heated(root: float) -> float:
        """Return the part of u from the plate at φ = root² - 2, for each unit of `root`."""
        behind = w.real + 2 - root**2
        return float(2 / np.pi * np.exp(-(w.imag**2) / (4 * eps * behind)) / np.sqrt(behind))

    z, inlet = X + sympy.I * Y, {"value": 0}
    along, against = (1 / complex(turn) - complex(turn) / z**2).as_real_imag()
    tables = {
        "parameters": {"X": "x", "Y": "y"},
        "mesh": {"box": [[-3, -4], [6, 4]]},
        "shape": {"body": {"circle": {"centre": [0, 0], "radius": 1}, "hole": True}},
        "equation": {"diffusion": eps, "velocity": [formula(along), formula(-against)]},
        "boundary": {"body": {"value": 1}, "left": inlet, "bottom": inlet, "default": {"flux": 0}},
        "quantity": {"sensor": {"point": [(sensor * turn).real, (sensor * turn).imag]}},
    }
    return tables, (integrate.quad(heated, 0, 2, epsabs=1e-12)[0], 30 * eps)


FAMILIES = point_sources, narrow_source, inlet_jump, steep_inlet, cylinder
