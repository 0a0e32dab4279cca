"""Copies and overrides a case in the form of nested dictionaries, before it is checked."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pwg.case.sections.equation import BOUNDARY_KEYS, INTERFACE_KEYS
from pwg.case.sections.geometry import CURVE_KEYS, LINE_KEYS, PERIODIC_KEYS, SHAPE_KEYS
from pwg.case.sections.mesh import BOX_KEYS
from pwg.case.sections.quantity import QUANTITY_KEYS
from pwg.case.syntax import dotted, shown
from pwg.case.table import KEYS
from pwg.errors import InputError
from pwg.model.conditions import CONDITIONS
from pwg.model.quantities import KINDS
from pwg.phrases import suggestion

Document = dict[str, Any]

_MAX_NESTING = 6
"""The deepest nesting of tables and lists in a case."""
_ALL_KEYS = (
    *KEYS,
    *(key for keys in KEYS.values() for key in keys or ()),
    *BOUNDARY_KEYS,
    *SHAPE_KEYS,
    *LINE_KEYS,
    *INTERFACE_KEYS,
    *QUANTITY_KEYS,
)
_KEY_PART = r"""\s*(?:"([^"]*)"|'([^']*)'|([^."'\s][^."]*?))\s*"""
"""The pattern of one part of a dotted key: in double quotes, in single quotes, or bare."""


def plain_copy(origin: str, value: Any, depth: int = 0) -> Any:
    """Return a deep copy that uses TOML's types and callables. A key set to None is left out."""
    if depth > _MAX_NESTING:
        raise InputError(f"{origin}: tables or lists are nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): plain_copy(origin, v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [plain_copy(origin, each, depth + 1) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def split_key(origin: str, key: str) -> list[str]:
    """Return the parts of a dotted key. Quotes are needed only around a name that has a dot."""
    if not isinstance(key, str) or not re.fullmatch(rf"{_KEY_PART}(?:\.{_KEY_PART})*", key):
        raise InputError(f"{origin}: cannot set {shown(key)}; a key looks like adapt.levels")
    return ["".join(groups) for groups in re.findall(rf"{_KEY_PART}(?:\.|$)", key)]


def overridden(origin: str, document: Document, overrides: Mapping[str, Any]) -> Document:
    """Return a copy of the document with each dotted key set, or removed if its value is None."""
    result: Document = plain_copy(origin, document)
    changes = {tuple(split_key(origin, key)): value for key, value in overrides.items()}
    for (*path, key), value in changes.items():
        table = result
        for depth, name in enumerate(path, start=1):
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(
                    f"{origin}: cannot set {dotted(*path, key)}: {dotted(*path[:depth])} is "
                    "not a table, so set it as a whole"
                )
        if value is None and key not in table and key not in _ALL_KEYS:
            advice = suggestion(key, [*table, *_ALL_KEYS])
            raise InputError(f"{origin}: {dotted(*path, key)}: unknown key; {advice}")
        table[key] = plain_copy(origin, value)
    for keys, value in changes.items():
        if value is not None:
            _drop_alternatives(result, keys, changes)
    return result


def _drop_alternatives(
    document: Document, keys: tuple[str, ...], changes: Mapping[tuple[str, ...], Any]
) -> None:
    """Remove the entries that the override of `keys` replaces, such as a boundary's old condition.

    An entry that is itself an override stays, so that the conflict is reported later.
    """
    alternatives: tuple[str, ...] = ()
    match keys:
        case ("boundary", name, kind, *_) if kind in CONDITIONS:
            path, table = keys[:2], document["boundary"][name]
            alternatives = (*CONDITIONS, *PERIODIC_KEYS)
        case ("boundary", name, "periodic"):
            path, table = keys[:2], document["boundary"][name]
            alternatives = tuple(CONDITIONS)
        case ("shape", name, kind, *_) if kind in CURVE_KEYS:
            path, table = keys[:2], document["shape"][name]
            alternatives = CURVE_KEYS
        case ("quantity", name, kind) if kind in KINDS:
            path, table = keys[:2], document["quantity"][name]
            alternatives = tuple(KINDS)
        case ("mesh", key):
            path, table = keys[:1], document["mesh"]
            alternatives = _mesh_alternatives(table, key)
    for alternative in alternatives:
        if not any(changed[: len(path) + 1] == (*path, alternative) for changed in changes):
            table.pop(alternative, None)


def _mesh_alternatives(mesh: Document, key: str) -> tuple[str, ...]:
    """Return the keys of [mesh] that an override of `key` replaces.

    If `cells` replaces grid lines, also give the mesh the `box` that those lines spanned.
    """
    has_lines = all(isinstance(mesh.get(axis), list) and mesh[axis] for axis in "xy")
    if key == "file":
        return BOX_KEYS
    if key in ("x", "y"):
        return ("file", "box", "cells") if has_lines else ("file",)
    if key == "cells" and has_lines:
        mesh.setdefault("box", [[mesh["x"][end], mesh["y"][end]] for end in (0, -1)])
    return {"box": ("file", "x", "y"), "cells": ("x", "y")}.get(key, ())
