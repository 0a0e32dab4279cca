"""The numbers and the dimensions that the entries of a field's file stand for."""

from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.flows.openfoam.dictionary import Dictionary, Unknown
from pwg.flows.openfoam.lists import Damaged
from pwg.flows.openfoam.parser import Unsupported

_SINGLE_VALUE = ("uniform", "constant")
"""The words that may come before one value for all cells or faces."""
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_NAMED_DIMENSIONS = {
    "velocity": "m/s",
    "length": "m",
    "temperature": "K",
    "kinematicViscosity": "m^2/s",
    "turbulentViscosity": "m^2/s",
    "density": "kg/m^3",
}
"""The units of some of the dimensions to which the Foundation's versions give names."""
_SI_UNITS = ("[]", "[m]", "[K]", "[Pa]", "[m/s]", "[ms^-1]", "[m^2/s]", "[m^2s^-1]")
"""Units that may follow a value without changing it, with their blanks taken out."""


def field_values(entries: Dictionary, key: str, shape: tuple[int, int], what: str) -> Floats:
    """Return the values of an entry, [cell or face, component]. `what` names it in messages."""
    if isinstance(entries.entries.get(key), Dictionary):
        raise Unsupported(f"{what} is given by a function, which pwg does not evaluate")
    items = entries.items_of(key)
    if not items:
        if entries.omission:
            raise Unsupported(f"{what} is not stated: {entries.omission}")
        raise Damaged(f"{what} is missing")
    if unknown := _first_unknown(items):
        raise Unsupported(f"{what} is not known: {unknown.cause}")
    units = [item for item in items if isinstance(item, str) and item.startswith("[")]
    if units and units[0].replace(" ", "") not in _SI_UNITS:
        raise Unsupported(f"{what} has the unit {units[0]}, which pwg does not convert")
    items = [item for item in items if not any(item is unit for unit in units)]

    form = items[0] if len(items) > 1 and isinstance(items[0], str) else "uniform"
    try:
        values = np.array(items[-1], float).reshape(-1, shape[1])
    except (ValueError, TypeError, IndexError):
        raise Damaged(f"{what} is not made of numbers with {shape[1]} components") from None
    if isinstance(items[-1], np.ndarray) and items[-1].shape[1] != shape[1]:
        raise Damaged(f"{what} has {items[-1].shape[1]} components, and needs {shape[1]}")
    if form in _SINGLE_VALUE and len(values) == 1 and len(items) <= 2:
        return np.repeat(values, shape[0], axis=0)
    if form != "nonuniform":
        raise Unsupported(f"{what} is neither one value nor a list of values")
    if len(values) != shape[0]:
        raise Damaged(f"{what} has {len(values):,} values, but the mesh needs {shape[0]:,}")
    return values


def unit_of(entries: Dictionary) -> str:
    """Return the SI unit of a field's dimensions, such as "m/s"; no text if it has none."""
    text = entries.word("dimensions").strip("[] ")
    try:
        powers = dict(zip(_BASE_UNITS, map(float, text.split())))
    except ValueError:
        return _NAMED_DIMENSIONS.get(text, text)
    above, below = (
        [unit + f"^{sign * n:g}" * (sign * n != 1) for unit, n in powers.items() if sign * n > 0]
        for sign in (1, -1)
    )
    if not below:
        return " ".join(above)
    return f"{' '.join(above) or 1}/" + (below[0] if len(below) == 1 else f"({' '.join(below)})")


def _first_unknown(items: list[Any]) -> Unknown | None:
    waiting, seen = [items], 0
    while waiting:
        for item in waiting.pop():
            if isinstance(item, Unknown):
                return item
            if isinstance(item, list):
                waiting.append(item)
        # Macros can nest one list in another many times over.
        if (seen := seen + 1) > 2_000_000:
            raise Damaged("its macros expand without end")
    return None
