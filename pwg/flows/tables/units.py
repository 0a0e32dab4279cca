"""Parses units as programs and people write them, such as "mm^2/s", "W/(m K)" and "m s-1"."""

import math
import re
from collections import deque
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, whose values become SI when multiplied by `factor` and raised by `offset`.

    The other fields are the powers of the dimensions that tell a length from a velocity. A pixel
    and a frame of a PIV recording have no size until a calibration gives them one.
    """

    factor: float = 1.0
    length: int = 0
    time: int = 0
    pixel: int = 0
    frame: int = 0
    other: int = 0
    """The number of symbols of any other dimension."""
    offset: float = 0.0

    def times(self, unit: "Unit", power: int) -> "Unit":
        """Return the product of this unit and a power of another."""
        return Unit(
            self.factor * unit.factor**power,
            self.length + power * unit.length,
            self.time + power * unit.time,
            self.pixel + power * unit.pixel,
            self.frame + power * unit.frame,
            self.other + unit.other,
        )


def _others(factor: float, symbols: str) -> dict[str, Unit]:
    return dict.fromkeys(symbols.split(), Unit(factor, other=1))


_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "d": 1e-1, "c": 1e-2, "m": 1e-3}
_PREFIXES |= {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXABLE = {
    "m": Unit(length=1),
    "s": Unit(time=1),
    "Hz": Unit(time=-1),
    **dict.fromkeys(["L", "l"], Unit(1e-3, length=3)),
    **_others(1, "K mol N Pa J W V A"),
    **_others(1e-3, "g"),
    **_others(1e5, "bar"),
    **_others(3600, "Wh"),
    **_others(0.1, "P"),
    **_others(1e-4, "St"),
}
_SYMBOLS = {
    **{
        prefix + symbol: unit._replace(factor=size * unit.factor)
        for prefix, size in _PREFIXES.items()
        for symbol, unit in _PREFIXABLE.items()
    },
    **_PREFIXABLE,
    **{
        prefix + metre: Unit(size, length=1)
        for prefix, size in {
            "": 1,
            "kilo": 1e3,
            "centi": 1e-2,
            "milli": 1e-3,
            "micro": 1e-6,
        }.items()
        for metre in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(["micron", "microns"], Unit(1e-6, length=1)),
    **dict.fromkeys(["in", "inch", "inches"], Unit(0.0254, length=1)),
    **dict.fromkeys(["ft", "foot", "feet"], Unit(0.3048, length=1)),
    **dict.fromkeys(["sec", "second", "seconds"], Unit(time=1)),
    **dict.fromkeys(["min", "minute"], Unit(60, time=1)),
    **dict.fromkeys(["h", "hr", "hour"], Unit(3600, time=1)),
    **dict.fromkeys(["d", "day"], Unit(86400, time=1)),
    **dict.fromkeys(["px", "pix", "pixel", "pixels"], Unit(pixel=1)),
    **dict.fromkeys(["frame", "dt", "deltat"], Unit(frame=1)),
    "%": Unit(0.01),
    **_others(1, "k kelvin w j pa pascal rad °C degC mM"),
    **_others(1e-3, "µM μM uM"),
    **_others(101325, "atm"),
    **_others(6894.757293168, "psi"),
}
_TEMPERATURES = {
    **dict.fromkeys(["c", "celsius"], Unit(other=1, offset=273.15)),
    **dict.fromkeys(["f", "fahrenheit"], Unit(5 / 9, other=1, offset=459.67 * 5 / 9)),
}
"""The scales that have an offset when they stand alone, without the sign or word for degrees."""

_SUBSCRIPTS = "in", "min", "bar", "day", "hour", "dt", "frame"
"""Units that end a name more often in another sense, as in T_in."""
_MAX_LENGTH = 60
"""The most characters in a unit, which also limits the depth of its brackets."""
_TYPOGRAPHY = str.maketrans(
    dict(zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−·⋅×º{}[]", "-0123456789-***°()()")) | {"℃": "°C", "℉": "°F"}
)
_POWER = r"(?:\^\((-?\d\d?)\)|\^?(-?\d\d?))?"
_TOKEN = re.compile(
    rf"(\d+\.?\d*(?:[eE][-+]?\d+)?(?:\^-?\d\d?)?)|([^\W\d_]+|°[CF]|%|\)){_POWER}|([(/])|[-*._ ]"
)
"""A number, a symbol or closing bracket with its power, an operator, or a sign of a product."""


def parse_unit(text: str) -> Unit | None:
    """Return the unit that `text` names, or None if it is not known.

    All that follows a slash is in the denominator, as engineers mean it in "W/m K" or "kg/m-s".
    """
    text = text.strip().translate(_TYPOGRAPHY).replace("**", "^").replace(" per ", "/")
    if scale := _TEMPERATURES.get(re.sub(r"^(?:°|deg(?:rees?)?)[ _]?", "", text.lower())):
        return scale
    # The m of these common spellings is a metre and no prefix.
    text = re.sub(r"(/\(?[cm]?m|/\(?k?g|/\(?mol)K\b", r"\1 K", text)
    text = re.sub(r"(g/\(?m|Pa)s\b", r"\1 s", text)
    if len(text) > _MAX_LENGTH or text.count("(") != text.count(")"):
        return None
    tokens = deque(_TOKEN.finditer(text))
    if sum(len(token[0]) for token in tokens) != len(text):
        return None
    try:
        unit = _product(tokens)
    except (KeyError, IndexError, ArithmeticError):
        return None
    return unit if not tokens and 0 < unit.factor < math.inf else None


def parse_kinematic_unit(text: str) -> Unit | None:
    """Return the unit of a length or a velocity, in which upper and lower case mean the same."""
    text = text.strip().lower().translate(_TYPOGRAPHY)
    return parse_unit(re.sub(r"^(.?m)(?:s\^?-1|ps|_s|_per_s)$", r"\1/s", text))


def unit_in_name(name: str) -> str:
    """Return the end of a name if it may be a unit other than SI, as in p_kPa or q_W_per_cm3.

    A single letter is more often a subscript, so only the C and F of a temperature count.
    """
    if found := re.fullmatch(r"(?:T|(?i:temp[a-z]*))(?:[_ ]\w+)?[_ ]([CF])", name):
        return found[1]
    for gap in re.finditer(r"(?<=[^_ ])[_ ]", name):
        ending = name[gap.end() :]
        unit = parse_unit(re.sub("[_ ]per[_ ]", "/", ending))
        if unit and len(ending) > 1 and ending not in _SUBSCRIPTS and not ending[0].isdigit():
            return ending if unit.offset or not math.isclose(unit.factor, 1) else ""
    return ""


def _product(tokens: deque[re.Match[str]]) -> Unit:
    """Consume tokens up to a closing bracket or the end, and return their product."""
    unit, sign = Unit(), 1
    while tokens and tokens[0][2] != ")":
        token = tokens.popleft()
        if token[1]:
            base, _, exponent = token[1].partition("^")
            unit = unit.times(Unit(float(base) ** int(exponent or 1)), sign)
        elif token[2]:
            unit = unit.times(_SYMBOLS[token[2]], sign * _power(token))
        elif token[5] == "(":
            inner = _product(tokens)
            unit = unit.times(inner, sign * _power(tokens.popleft()))
        elif token[5] == "/":
            sign = -1
    return unit


def _power(token: re.Match[str]) -> int:
    return int(token[3] or token[4] or 1)
