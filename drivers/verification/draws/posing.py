"""States a model as a case in physical units, and finds the exact values of its quantities."""

from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from verification.draws import answers
from verification.draws.dice import Dice, Expression
from verification.draws.domains import SIDES, Domain
from verification.draws.families import CONSTANTS, Model, X, Y

Answer = tuple[float, float]
"""A value, and how far it can be trusted."""


class _Printer(StrPrinter):  # type: ignore[misc]
    """Writes SymPy's expressions as pwg's formulas."""

    def _print_Piecewise(self, piecewise: Expression) -> str:
        (then, condition), (otherwise, _) = piecewise.args
        return f"where({', '.join(map(self._print, (condition, then, otherwise)))})"

    def _print_And(self, conjunction: Expression) -> str:
        return " and ".join(map(self._print, conjunction.args))

    def _print_Float(self, number: Expression) -> str:
        return repr(float(number))


def formula(expression: Expression) -> str:
    return str(_Printer().doprint(sympy.sympify(expression)))


class PosedModel:
    """A model in physical units: u = offset + amplitude × U, and ε = conductivity × its own."""

    def __init__(self, dice: Dice, model: Model) -> None:
        self.dice, self.model, self.domain = dice, model, Domain.draw(dice, model)
        is_physical = dice.chance(0.4)
        self.offset = dice.pick([293.15, 1200.0]) if is_physical else 0.0
        self.amplitude = dice.pick([1, 1, -1]) * (dice.log_uniform(0.1, 50) if is_physical else 1)
        self.conductivity = dice.log_uniform(1e-9, 400) if is_physical else 1.0
        self.capacity = dice.pick([1.0, 4.18e6]) if is_physical else 1.0
        self.u = dice.symbol(self.offset) + dice.symbol(self.amplitude) * model.exact
        gradient = sympy.Matrix([self.u.diff(X), self.u.diff(Y)])
        self.flux, self.velocity = -model.diffusion * gradient, sympy.Matrix(model.velocity)
        self.foci = [[dice.value_of(focus) for focus in each] for each in model.foci]
        self.sides = [side for side in SIDES if not (side == "bottom" and model.is_axisymmetric)]
        samples = self.numeric(self.u)(*np.ix_(*2 * [np.linspace(0.013, 0.987, 40)]))
        self.known: dict[str, Answer] = {}
        """The exact values of the quantities that the case has so far."""
        self.spread = max(float(np.ptp(samples)), abs(self.amplitude) / 10)

    @property
    def values(self) -> dict[Expression, float]:
        return self.dice.values | CONSTANTS

    def tables(self, file: Path) -> dict[str, Any]:
        """Return the case without its quantities and parameters."""
        dice, model, domain = self.dice, self.model, self.domain
        border = dice.value_of(model.contact[0]) if model.contact else None
        mesh = domain.mesh(dice, file, border) | ({"axis": "x"} if model.is_axisymmetric else {})
        tables = {"mesh": mesh, "equation": self._equation(), "boundary": self._boundary()}
        if dice.chance(0.07):
            mesh["layers"] = "off"
        if dice.chance(0.15):
            tables["method"] = {"degree": dice.pick([1, 2, 2, 3, 3, 4, 5, 6])}
        if model.contact:
            resistance = dice.value_of(model.contact[1]) * domain.length / self.conductivity
            where = f"abs(X - {border!r}) < 1e-9"
            tables["interface"] = {"contact": {"where": where, "resistance": resistance}}
        if model.point_source:
            *place, rate = map(dice.value_of, model.point_source)
            rate *= self.amplitude * self.conductivity * domain.length**model.is_axisymmetric
            tables["point_source"] = {"source": {"at": domain.placed(*place), "rate": rate}}
        return tables | {"quantity": {}}

    def quantity(self, kind: str) -> tuple[dict[str, Any], Answer, float]:
        """Return a quantity's table, its exact value, and the size to which errors compare."""
        dice, model = self.dice, self.model
        if kind == "point":
            anywhere = self.domain.arched(dice.uniform(0.02, 0.98), dice.uniform(0.02, 0.98))
            along, across = map(dice.value_of, dice.pick([anywhere, *model.sensors]))
            is_inside = 0 <= along <= 1 and 0 <= across - self.domain.arched(along, 0)[1] <= 1
            value = self.numeric(self.u, is_arched=False)(along, across) if is_inside else np.nan
            return {kind: self.domain.placed(along, across)}, self.rounded(value), self.spread
        side = dice.pick(self.sides + ["bottom", "right"] * 2 * ("bottom" in self.sides))
        if kind == "flux":
            return self._flux(side)
        where = side if kind == "bulk" or dice.chance(0.5) else "domain"
        if kind in ("maximum", "minimum"):
            # The model's peaks are minima if the amplitude is negative.
            sense = (1 if kind == "maximum" else -1) * int(np.sign(self.amplitude))
            value = sense * answers.maximum(*self._restricted(sense * self.u, where))
            is_infinite = model.point_source and where == "domain" and kind == "maximum"
            key = "maximum" if sense > 0 else "minimum"
            return {key: where}, self.rounded(np.nan if is_infinite else value), self.spread
        table: dict[str, Any] = {kind: where}
        weight = sympy.Integer(1)
        if kind == "bulk":
            weight = self.velocity.dot(self._normal(side))
            if self._along(weight, side).min() < 0 or self._along(weight, side).max() < 1e-3:
                return table, (np.nan, 0), 1
        elif dice.chance(0.4):
            weight = sympy.exp(-(((X + Y - dice.between(0.3, 1)) / dice.decades(0.2, 1)) ** 2))
            table["weight"] = formula(weight)
        (total, doubt), (size, size_doubt) = (
            self.integral(each, where) for each in (weight * (self.u - self.offset), weight)
        )
        doubt += abs(total / size) * size_doubt
        if kind == "integral":
            doubt += self.offset * size_doubt
            return table, self.rounded(total + self.offset * size, doubt), self.spread * size
        return table, self.rounded(total / size + self.offset, doubt / size), self.spread

    def _flux(self, side: str) -> tuple[dict[str, Any], Answer, float]:
        model, normal = self.model, self._normal(side)
        part = self.dice.pick(["total", "total", "diffusive", "diffusive", "convective"])
        diffusive, flow = -self._inflow(side), self.velocity.dot(normal)

        def density(u: Expression) -> Expression:
            return diffusive * int(part != "convective") + flow * u * int(part != "diffusive")

        (value, doubt), (size, _) = (
            self.integral(each, side)
            for each in (density(self.u), sympy.Abs(density(self.u - self.offset), evaluate=False))
        )
        scale = self.conductivity / self.domain.length
        least = 1e-6 * abs(self.amplitude) * self.domain.length ** (1 + model.is_axisymmetric)
        answer = self.rounded(scale * value if size > least else np.nan, scale * doubt)
        return {"flux": side, "part": part}, answer, scale * size

    def _equation(self) -> dict[str, Any]:
        model, domain, symbol = self.model, self.domain, self.dice.symbol
        conductivity, source = symbol(self.conductivity), model.source
        if source is None:
            source = self.flux[0].diff(X) + self.flux[1].diff(Y) + model.reaction * self.u
            source += self.velocity[0] * self.u.diff(X) + self.velocity[1] * self.u.diff(Y)
            source += self.flux[1] / Y if model.is_axisymmetric else 0
        rate = symbol(self.conductivity / domain.length**2)
        speed = symbol(self.conductivity / domain.length / self.capacity)
        equation: dict[str, Any] = {
            "velocity": [formula(speed * part) for part in domain.turned(*model.velocity)],
            "capacity": self.capacity,
            "reaction": formula(rate * model.reaction),
            "source": formula(rate * source),
            "form": self.dice.pick(["conservative", "conservative", "advective"]),
        }
        if not isinstance(model.diffusion, sympy.MatrixBase):
            return equation | {"diffusion": formula(conductivity * model.diffusion)}
        turn = sympy.Matrix([domain.turned(1, 0), domain.turned(0, 1)])
        xx, xy, _, yy = map(formula, conductivity * turn.T * model.diffusion * turn)
        return equation | {"diffusion": [[xx, xy], [xy, yy]]}

    def _boundary(self) -> dict[str, Any]:
        """Return a condition for each side that suits the flow. At least one is a fixed value."""
        dice, model, tables = self.dice, self.model, {}
        scale = dice.symbol(self.conductivity / self.domain.length)
        anchor = dice.pick([side for side in self.sides if side not in model.conditions])
        for side in self.sides:
            inflow, flow = self._inflow(side), self.velocity.dot(self._normal(side))
            speeds, kinds = self._along(flow, side), ["value", "value"]
            kinds += ["flux", "robin"] * bool(speeds.min() >= 0)
            kinds += ["inflow", "total_flux"] * bool(speeds.max() < -0.05)
            is_fixed = side == anchor or (side == "bottom" and model.edge)
            kind = model.conditions.get(side, "value" if is_fixed else dice.pick(kinds))
            transfer = dice.decades(1e-2, 1e3)
            data: Any = {
                "value": self.u,
                "flux": scale * inflow,
                "robin": self.u + inflow / transfer,
                "inflow": self.u - inflow / flow if kind == "inflow" else 0,
                "total_flux": scale * (inflow - flow * self.u),
            }[kind]
            data = formula(data)
            if kind == "robin":
                data = {"coefficient": formula(scale * transfer), "value": data}
            tables[side] = {kind: data}
        if model.edge:
            edge = formula(model.edge)
            tables["plate"] = tables.pop("bottom") | {"where": f"Y < 1e-9 and X > {edge}"}
            tables["ahead"] = {"flux": 0, "where": f"Y < 1e-9 and X < {edge}"}
        return tables

    def _inflow(self, side: str) -> Expression:
        """Return the diffusive flux density into a side, in the model's own units of length."""
        if side == "bottom" and self.model.bottom_flux is not None:
            return self.amplitude * self.model.bottom_flux
        return -self.flux.dot(self._normal(side))

    def _normal(self, side: str) -> Expression:
        axis, value = SIDES[side]
        slope = self.domain.arch * (1 - 2 * X) if self.domain.arch else 0
        forward = sympy.Matrix([-slope, 1]) / sympy.sqrt(1 + slope**2) if axis else sympy.eye(2, 1)
        return (2 * value - 1) * forward

    def integral(self, integrand: Expression, where: str) -> Answer:
        """Integrate over a side or the domain, with lengths in physical units."""
        measure, dimension = sympy.Integer(1), 1 + (where == "domain") + self.model.is_axisymmetric
        if where in ("bottom", "top"):
            measure /= self._normal("top")[1]
        if self.model.is_axisymmetric:
            measure *= 2 * sympy.pi * Y
        value, doubt = answers.integral(*self._restricted(integrand * measure, where))
        return value * self.domain.length**dimension, doubt * self.domain.length**dimension

    def _along(self, expression: Expression, side: str) -> answers.Array:
        shares = np.linspace(0, 1, 101)
        return np.round(self._restricted(expression, side)[0](shares) + 0 * shares, 12)

    def _restricted(
        self, expression: Expression, where: str
    ) -> tuple[answers.Integrand, list[list[float]]]:
        """Return a function of a side's parameter, or of the square's two, and their foci."""
        function = self.numeric(expression)
        if where == "domain":
            return function, self.foci
        axis, value = SIDES[where]
        return (
            (lambda s: function(s, np.float64(value)))
            if axis
            else (lambda t: function(np.float64(value), t))
        ), [self.foci[1 - axis]]

    def numeric(self, expression: Expression, is_arched: bool = True) -> answers.Integrand:
        """Return a NumPy function of the unit square's coordinates, or of X and Y."""
        values = self.values
        function = sympy.lambdify([X, Y, *values], expression, "scipy", docstring_limit=0)

        def evaluate(first: Any, second: Any) -> answers.Array:
            place = self.domain.arched(first, second) if is_arched else (first, second)
            with np.errstate(all="ignore"):
                return np.asarray(function(*map(np.float64, [*place, *values.values()])), float)

        return evaluate

    def rounded(self, value: Any, doubt: float = 0.0) -> Answer:
        return float(value), doubt + 4e-16 * abs(float(value))
