"""Families of problems with exact solutions, on the unit square in the coordinates X and Y."""

from collections.abc import Callable
from dataclasses import dataclass, field

import sympy
from sympy import Piecewise, atan, atan2, cos, erf, erfc, exp, log, pi, sin, sqrt

from verification.draws.dice import Dice, Expression

X, Y = sympy.symbols("X Y", real=True)
_TINY = sympy.Symbol("tiny", positive=True)


class tanh(sympy.tanh):  # type: ignore[misc]
    """The hyperbolic tangent, with a derivative that does not cancel far from the front."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return 1 / sympy.cosh(self.args[0]) ** 2


@dataclass
class Model:
    """An exact solution, and the coefficients of its equation. The velocity has no divergence."""

    exact: Expression
    diffusion: Expression = 1
    """A scalar, or a SymPy matrix."""
    velocity: tuple[Expression, Expression] = (0, 0)
    reaction: Expression = 0
    source: Expression | None = None
    """None if it is to be derived from the exact solution."""
    foci: tuple[list[Expression], list[Expression]] = field(default_factory=lambda: ([], []))
    """The values of X, and of Y, near which the solution varies fast."""
    sensors: list[tuple[Expression, Expression]] = field(default_factory=list)
    """Places at which a point value is hard to get."""
    conditions: dict[str, str] = field(default_factory=dict)
    """The kind of condition on those sides that leave no choice."""
    bottom_flux: Expression | None = None
    """The diffusive flux into the bottom, where the exact solution's formula cannot give it."""
    edge: Expression | None = None
    """The X at which the bottom changes from insulated to a fixed value."""
    point_source: tuple[Expression, Expression, Expression] | None = None
    """X, Y and the rate."""
    contact: tuple[Expression, Expression] | None = None
    """The X of an interface, and its resistance."""
    jumps: dict[str, Expression] = field(default_factory=dict)
    """The sides, "right" and "top", that are periodic, with the jump across each."""
    is_axisymmetric: bool = False
    """Whether the bottom is an axis of revolution."""
    walls: str = "curved"
    """What the mesh may be: "box", "straight" for a Gmsh file too, or "curved" for any."""
    kinds: tuple[str, ...] = ()
    """The kinds of quantity that are drawn more often."""


def _waves(dice: Dice, most: float = 6.0) -> Expression:
    first, second = (dice.between(0.5, most) * t + dice.between(0, 3) for t in (X, Y))
    return sin(first) * cos(second)


def _stream(dice: Dice) -> tuple[Expression, Expression]:
    """Return a flow to the upper right, which is uniform or sheared."""
    along, across = dice.between(0.3, 1), dice.pick([0, dice.between(0.1, 1)])
    return (along + dice.between(0.2, 1) * Y * int(dice.chance(0.3)), across)


def mixing_layer(along: Expression, across: Expression, eps: Expression) -> Expression:
    """Return the mixing layer that starts at the origin of a unit flow, for `along` > 0."""
    return erfc(across / sqrt(2 * eps * (sqrt(along**2 + across**2) + along) + _TINY))


def smooth(dice: Dice) -> Model:
    eps = dice.decades(1e-8, 1)
    diffusion = eps * (1 + dice.between(0, 0.8) * _waves(dice, 3) * int(dice.chance(0.4)))
    reaction = dice.pick([0, 0, dice.decades(0.1, 10)])
    return Model(_waves(dice, 12) + exp(X * Y), diffusion, _stream(dice), reaction)


def wall_layer(dice: Dice) -> Model:
    eps, kind = dice.decades(1e-8, 1e-1), dice.pick(["outflow", "reaction", "tangential"])
    if kind == "outflow":
        exact = (1 - exp((X - 1) / eps)) * (1 + _waves(dice) / 2)
        sensor = 1 - eps * dice.between(0.2, 4), dice.between(0.1, 0.9)
        velocity = 1, dice.pick([0, dice.between(0.1, 0.6)])
        return Model(
            exact, eps, velocity, sensors=[sensor], conditions={"right": "value"}, walls="straight"
        )
    sensor = dice.between(0.1, 0.9), sqrt(eps) * dice.between(0.2, 2)
    if kind == "reaction":
        exact = exp(-Y / sqrt(eps)) * (1 + _waves(dice) / 2) + _waves(dice) / 3
        return Model(exact, eps, reaction=1, sensors=[sensor], walls="straight")
    exact = mixing_layer(X + dice.decades(1e-2, 1), Y, eps)
    return Model(exact, eps, (1, 0), source=0, sensors=[sensor], walls="straight")


def front(dice: Dice) -> Model:
    width, slope, level = dice.decades(4e-3, 0.1), dice.between(-1, 1), dice.between(0.3, 0.7)
    exact = tanh((X - level - slope * (Y - 0.5)) / width) + _waves(dice) / 4
    sensor = level + width * dice.between(-1.5, 1.5), 0.5
    return Model(exact, dice.decades(1e-6, 1e-1), _stream(dice), sensors=[sensor])


def plumes(dice: Dice) -> Model:
    """Two slits upstream of the square. The narrower plume may be the higher at the outlet."""
    eps, angle = dice.decades(3e-6, 1e-3), dice.pick([0, dice.between(0.05, 0.25)])
    along = (X + dice.decades(0.3, 0.6)) * cos(angle) + Y * sin(angle)
    across = Y * cos(angle) - X * sin(angle)
    exact, sensors = 0, []
    for middle, half, height in (
        (dice.between(0.15, 0.25), dice.between(0.02, 0.1), 1),
        (dice.between(0.45, 0.65), sqrt(eps) * dice.between(0.5, 3), dice.between(1, 2.5)),
    ):
        edges = [mixing_layer(along, across - middle - side * half, eps) for side in (1, -1)]
        exact += height * (edges[0] - edges[1]) / 2
        sensors.append((0.8, (middle + half + 0.8 * sin(angle)) / cos(angle)))
    velocity = cos(angle), sin(angle)
    return Model(exact, eps, velocity, source=0, sensors=sensors, kinds=("maximum",))


def eddy(dice: Dice) -> Model:
    centre = dice.pick([(0.5, 0.5), (dice.between(0.3, 0.7), dice.between(0.3, 0.7))])
    squared = (X - centre[0]) ** 2 + (Y - centre[1]) ** 2
    stream = dice.pick([sin(pi * X) * sin(pi * Y) / pi, exp(-4 * squared) / 2, squared / 2])
    eps = dice.decades(1e-5, 1e-1)
    exact = cos(dice.between(3, 12) * stream) + dice.decades(1e-3, 1) * _waves(dice, 4)
    return Model(exact, eps, (stream.diff(Y), -stream.diff(X)), sensors=[centre])


def leading_edge(dice: Dice) -> Model:
    """A plate along a uniform flow, which begins in the inlet's corner or further on."""
    eps, edge = dice.decades(1e-8, 1e-1), dice.pick([0, 0, dice.between(0.2, 0.5)])
    along, distance = X - edge, sqrt((X - edge) ** 2 + Y**2)
    exact = mixing_layer(along, Y, eps)
    if edge:
        exact = Piecewise((exact, along > 0), (erfc(sqrt((distance - along) / (2 * eps))), True))
    return Model(
        exact,
        eps,
        (1, 0),
        source=0,
        foci=([edge], []),
        sensors=[(dice.between(0.55, 0.95), sqrt(eps) * dice.between(0.2, 2))],
        conditions={"bottom": "value", "left": "value"},
        edge=edge or None,
        walls="box" if edge else "straight",
        kinds=("flux",),
    )


def mixed_conditions(dice: Dice) -> Model:
    """A wall that is insulated up to a point and fixed beyond it, where u goes as a square root."""
    edge = dice.between(0.2, 0.8)
    distance, angle = sqrt((X - edge) ** 2 + Y**2), atan2(Y, X - edge)
    exact = sqrt(distance) * (sin(angle / 2) + dice.between(-1, 1) * distance * sin(3 * angle / 2))
    sensor = edge + dice.between(-0.02, 0.02), dice.decades(1e-4, 0.1)
    return Model(exact, source=0, foci=([edge], []), sensors=[sensor], edge=edge, walls="box")


def steep_coefficient(dice: Dice) -> Model:
    """A diffusion that grows by decades from the bottom, as an eddy diffusivity does."""
    width = dice.decades(1e-6, 1e-2)
    diffusion, profile = dice.pick(
        [
            (width + Y**2 / width, atan(Y / width)),
            (width + Y, log(1 + Y / width) / 10),
            ((width + Y) ** 3 / width**2, 1 - width**2 / (width + Y) ** 2),
        ]
    )
    is_plain = dice.chance(0.5)
    return Model(
        profile if is_plain else profile * (1 + sin(dice.between(1, 4) * X) / 3),
        diffusion,
        (dice.pick([0, dice.decades(1, 1e3) * Y]), 0),
        source=0 if is_plain else None,
        sensors=[(dice.between(0.1, 0.9), width * dice.between(0.3, 5))],
        conditions={"bottom": "value"},
        walls="straight",
        kinds=("flux",),
    )


def thin_source(dice: Dice) -> Model:
    """A Gaussian sheet, just under the bottom or, on a box, anywhere."""
    width, is_inside = dice.decades(1e-7, 3e-3), dice.chance(0.4)
    depth = dice.between(0.2, 0.8) if is_inside else width * dice.between(0, 6)
    s = (Y - depth) / width
    profile = -width * (s * erf(s) + exp(-(s**2)) / sqrt(pi)) + dice.between(-0.8, 0.8) * Y
    return Model(
        profile * (1 + dice.pick([0, sin(dice.between(1, 4) * X) / 3])),
        velocity=(dice.pick([0, dice.decades(1, 1e3)]), 0),
        foci=([], [depth]),
        sensors=[(dice.between(0.1, 0.9), depth + width * dice.between(0, 2))],
        walls="box" if is_inside else "straight",
    )


def peaks(dice: Dice) -> Model:
    """Several peaks of nearly one height, and of very different widths."""
    exact, places, closeness = 0, [], dice.decades(1e-4, 0.3)
    for x, y in ((0.25, 0.3), (0.7, 0.25), (0.5, 0.75))[: dice.pick([2, 3])]:
        place = dice.between(x - 0.1, x + 0.1), dice.between(y - 0.1, y + 0.1)
        squared = ((X - place[0]) ** 2 + (Y - place[1]) ** 2) / dice.decades(1e-3, 0.12) ** 2
        exact += (1 + closeness * dice.between(-1, 1)) * exp(-squared)
        places.append(place)
    return Model(
        exact,
        dice.decades(1e-4, 1),
        dice.pick([(0, 0), _stream(dice)]),
        foci=([x for x, _ in places], [y for _, y in places]),
        sensors=places,
        kinds=("maximum",),
    )


def heated_strips(dice: Dice) -> Model:
    """A wide and a narrow strip on an insulated wall, in one formula. Either may be hotter."""
    exact, flux, ends = 0, 0, []
    for start, length, power in (
        (dice.between(0.1, 0.2), dice.between(0.1, 0.3), 1),
        (dice.between(0.6, 0.9), dice.decades(1e-4, 2e-2), dice.between(0.15, 0.6)),
    ):
        stop = dice.symbol(dice.value_of(start + length))
        for end, sign in ((start, 1), (stop, -1)):
            s = X - end
            primitive = s * log(s**2 + Y**2 + _TINY) / 2 - s + Y * atan2(s, Y)
            exact -= sign * power * primitive / (pi * length)
            ends.append(end)
        flux += Piecewise((power / length, (start < X) & (stop > X)), (0, True))
    return Model(
        exact,
        source=0,
        foci=(ends, []),
        sensors=[((ends[2] + ends[3]) / 2, 0)],
        conditions={"bottom": "flux"},
        bottom_flux=flux,
        walls="straight",
        kinds=("maximum",),
    )


def point_source(dice: Dice) -> Model:
    """A line source in a plane body, or a point source on the axis of a uniform flow."""
    x = dice.pick([0.5, dice.between(0.2, 0.7)])
    if dice.chance(0.5):
        y = dice.pick([0.5, dice.between(0.3, 0.7)])
        exact = -log((X - x) ** 2 + (Y - y) ** 2 + _TINY) / (4 * pi) + X * Y * dice.between(-1, 1)
        sensor = x + dice.decades(3e-3, 0.1), y + dice.between(-0.02, 0.02)
        return Model(exact, source=0, foci=([x], [y]), sensors=[sensor], point_source=(x, y, 1))
    eps, distance = dice.decades(1e-3, 1), sqrt((X - x) ** 2 + Y**2 + _TINY)
    return Model(
        exp((X - x - distance) / (2 * eps)) / distance,
        eps,
        (1, 0),
        source=0,
        foci=([x], []),
        sensors=[(x + dice.between(0.05, 0.25), sqrt(eps) * dice.between(0, 0.5))],
        point_source=(x, 0, 4 * pi * eps),
        is_axisymmetric=True,
        walls="box",
    )


def two_materials(dice: Dice) -> Model:
    """A jump in the diffusion at one X: inside the square, or under a thin coating on its left."""
    is_coating = dice.chance(0.4)
    border = dice.decades(1e-6, 1e-2) if is_coating else dice.between(0.2, 0.8)
    left = border * dice.decades(0.1, 10) if is_coating else dice.decades(1e-3, 1e3)
    resistance = 0 if is_coating else dice.pick([0, dice.decades(1e-2, 1)])
    flux, level = 1 + sin(dice.between(1, 4) * Y) / 2, cos(dice.between(0, 4) * Y)
    bent = sin(X - border) * flux
    exact = Piecewise((level + bent / left - resistance * flux, border > X), (level + bent, True))
    return Model(
        exact,
        Piecewise((left, border > X), (1, True)),
        (0, dice.pick([0, dice.decades(1, 100)])),
        foci=([border], []),
        sensors=[(border * dice.between(0.3, 0.99), dice.between(0.1, 0.9))],
        contact=(border, resistance) if resistance else None,
        walls="straight" if is_coating else "box",
    )


def tensor(dice: Dice) -> Model:
    model = dice.pick([smooth, front, peaks])(dice)
    turn = sympy.rot_axis3(dice.pick([0, dice.between(0, 3)]))[:2, :2]
    model.diffusion *= turn * sympy.diag(1, dice.decades(1e-3, 1)) * turn.T
    return model


def pipe(dice: Dice) -> Model:
    """A body of revolution with a parabolic flow, and a layer on its wall."""
    eps, width = dice.decades(1e-6, 1), dice.decades(1e-2, 1)
    exact = exp((Y**2 - 1) / width) * (1 + X) + sin(dice.between(1, 6) * X) * cos(3 * Y**2) / 3
    sensors = [(dice.between(0.1, 0.9), dice.pick([0, 1 - width / 3]))]
    return Model(exact, eps, (1 - Y**2, 0), sensors=sensors, is_axisymmetric=True, walls="box")


FAMILIES: tuple[Callable[[Dice], Model], ...] = (
    smooth,
    wall_layer,
    front,
    plumes,
    eddy,
    leading_edge,
    mixed_conditions,
    steep_coefficient,
    thin_source,
    peaks,
    heated_strips,
    point_source,
    two_materials,
    tensor,
    pipe,
)
CONSTANTS = {_TINY: 1e-300}
"""Added under roots and logarithms, so that a formula is finite at its singular point."""
