"""Reads the names of files, and the tables {file = ..., field = ...}."""

import os
from pathlib import Path

from pwg.case.file_data import FileData
from pwg.case.syntax import dotted, shown
from pwg.case.table import Table

_SCALAR_KEYS = "file", "field", "time", "length_unit", "columns", "valid", "region"
FILE_KEYS = *_SCALAR_KEYS, "walls", "slip_walls", "incompressible"


def file_path(table: Table, folder: Path) -> Path:
    """Return the entry `file` as an absolute path, and store that in the table.

    A relative name is taken from `folder`.
    """
    name = table.get("file")
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise table.error("file", f"expected the name of a file, not {shown(name)}")
    if not os.path.exists(folder / name):
        name = os.path.expanduser(name.strip().replace("\\", "/"))
    table.entries["file"] = path = os.path.realpath(folder / name)
    return Path(path)


def read_file_data(parent: Table, key: str, folder: Path, is_vector: bool) -> FileData:
    """Return the data that the table `key` of `parent` names. The file itself is not opened."""
    table = parent.table(key, FILE_KEYS if is_vector else _SCALAR_KEYS)
    return FileData(
        key=dotted(*table.path),
        label=table.label(),
        path=file_path(table, folder),
        is_vector=is_vector,
        field=_text(table, "field", "a name"),
        time=table.as_number("time", table.get("time")) if "time" in table else None,
        length_unit=table.positive("length_unit") if "length_unit" in table else None,
        walls=_names(table, "walls", "boundary names"),
        incompressible=is_vector and table.flag("incompressible", True),
        columns=_names(table, "columns", "column names"),
        valid=_text(table, "valid", "a formula in quotes"),
        region=_text(table, "region", "a name"),
        slip_walls=_names(table, "slip_walls", "boundary names"),
    )


def _text(table: Table, key: str, expected: str) -> str | None:
    """Return an optional entry that must be text."""
    if not isinstance(text := table.entries.get(key), str | None):
        raise table.error(key, f"expected {expected}, not {shown(text)}")
    return text


def _names(table: Table, key: str, expected: str) -> tuple[str, ...] | None:
    """Return an optional entry that must be a list of names."""
    if not isinstance(names := table.entries.get(key), list | None):
        raise table.error(key, f"expected a list of {expected}, not {shown(names)}")
    return None if names is None else tuple(map(str, names))
