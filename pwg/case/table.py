"""Checked access to one table of a case."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pwg.case.parameters import Parameters
from pwg.case.syntax import dotted, shown
from pwg.errors import InputError
from pwg.model.field import Field
from pwg.phrases import suggestion

Word = TypeVar("Word", bound=str)

EQUATION_KEYS = ("diffusion", "velocity", "reaction", "source", "exact", "capacity", "form")
KEYS: dict[str, tuple[str, ...] | None] = {
    "parameters": None,
    "mesh": ("box", "cells", "x", "y", "file", "refine", "layers", "axis"),
    "shape": None,
    "equation": (*EQUATION_KEYS, "mean"),
    "region": None,
    "boundary": None,
    "interface": None,
    "point_source": None,
    "line": None,
    "quantity": None,
    "method": ("degree", "stabilizer"),
    "adapt": (
        "marking",
        "fraction",
        "levels",
        "tolerance",
        "relative_tolerance",
        "max_dofs",
        "walltime",
    ),
    "solver": ("kind",),
    "output": ("every_level",),
}
"""The keys of each section; None where the user chooses them."""


class Table:
    """One table of a case, with methods that read and check its entries.

    Reading a key that is left out writes its default into `entries`.
    """

    def __init__(
        self, origin: str, path: tuple[str, ...], entries: dict[str, Any], parameters: Parameters
    ) -> None:
        self.origin = origin
        self.path = path
        self.entries = entries
        self.parameters = parameters

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def label(self, *keys: str) -> str:
        """Return the place of this table or of a key in it, such as "case.toml: mesh.box"."""
        return f"{self.origin}: {dotted(*self.path, *keys)}"

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.label(key)}: {cause}")

    def table(self, key: str, known: Collection[str] | None) -> "Table":
        """Return the subtable `key`, whose keys must be among `known` unless that is None."""
        entries = self.entries.setdefault(key, {})
        if not isinstance(entries, dict):
            raise self.error(
                key, f"expected a table, [{dotted(*self.path, key)}], not {shown(entries)}"
            )
        table = Table(self.origin, (*self.path, key), entries, self.parameters)
        if known is not None:
            table.refuse_unknown(known)
        return table

    def named_tables(self, key: str, known: Collection[str], example: str) -> dict[str, "Table"]:
        """Return the tables [key.NAME], by name. `example` is an entry to show in an error."""
        listed = self.table(key, None)
        for name, entries in listed.entries.items():
            if not isinstance(entries, dict):
                raise listed.error(
                    name, f"expected a table for each {key}: [{key}.NAME], then {example}"
                )
        return {name: listed.table(name, known) for name in listed.entries}

    def one_of(self, keys: Collection[str], noun: str) -> str:
        """Return the one of `keys` that is given. It is an error to give none, or several."""
        if len(given := [key for key in keys if key in self]) != 1:
            found = " and ".join(given) or f"no {noun}"
            raise InputError(f"{self.label()}: it has {found}; give one of {', '.join(keys)}")
        return given[0]

    def refuse_unknown(self, known: Collection[str]) -> None:
        """Raise an InputError at the first key that is not `known`, with a likely correction."""
        for key, value in self.entries.items():
            if key in known:
                continue
            sections = [name for name, keys in KEYS.items() if key in (keys or ())]
            given = self.entries.get("parameters")
            if isinstance(given, dict) and key in given:
                sections.append("parameters")
            advice = f"it belongs under [{sections[0]}]" if sections else suggestion(key, known)
            is_section = isinstance(value, Mapping) and not self.path
            raise self.error(key, f"unknown {'section' if is_section else 'key'}; {advice}")

    def get(self, key: str, default: Any = None) -> Any:
        """Return an entry, or store and return its default. A key without a default is required."""
        if key not in self and default is None:
            raise self.error(key, "this key is required")
        return self.entries.setdefault(key, default)

    def field(self, key: str, default: float | None = None) -> Field:
        return self.parameters.field(self.label(key), self.get(key, default))

    def as_number(self, key: str, value: Any) -> float:
        """Return `value`, a part of the entry `key`, as a number. It may be a constant formula."""
        constant = self.parameters.field(self.label(key), value).constant
        if constant is None:
            raise self.error(key, f"expected a number, but {shown(value)} depends on x or y")
        return constant

    def as_integer(self, key: str, value: Any, least: int, most: int) -> int:
        number = self.as_number(key, value)
        if not (number.is_integer() and least <= number <= most):
            raise self.error(
                key, f"expected a whole number from {least:,} to {most:,}, not {number:.15g}"
            )
        return int(number)

    def integer(self, key: str, default: int | None, least: int, most: int) -> int:
        return self.as_integer(key, self.get(key, default), least, most)

    def positive(self, key: str, default: float | None = None) -> float:
        number = self.as_number(key, self.get(key, default))
        if number <= 0:
            raise self.error(key, f"expected a number above 0, not {number:g}")
        return number

    def choice(self, key: str, words: tuple[Word, ...]) -> Word:
        """Return which of `words` the entry is, ignoring case. The first is the default."""
        value = self.get(key, words[0])
        for word in words:
            if isinstance(value, str) and value.strip().lower() == word:
                self.entries[key] = word
                return word
        raise self.error(key, f"unknown choice {shown(value)}; {suggestion(str(value), words)}")

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if str(value).strip().lower() not in ("true", "false"):
            raise self.error(key, f"expected true or false, not {shown(value)}")
        self.entries[key] = flag = str(value).strip().lower() == "true"
        return flag

    def point(self, key: str) -> tuple[float, float]:
        x, y = self.as_pair(key, self.get(key), "a point, [x, y]")
        return self.as_number(key, x), self.as_number(key, y)

    def as_pair(self, key: str, value: Any, form: str) -> list[Any]:
        """Return `value`, which must be a list of two. `form` describes it in the error."""
        if not (isinstance(value, list) and len(value) == 2):
            too_long = isinstance(value, list) and len(value) > 2
            advice = " (pwg works in 2D, and decimals take a point, not a comma)" * too_long
            raise self.error(key, f"expected {form}, not {shown(value)}{advice}")
        return value
