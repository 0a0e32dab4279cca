"""Reads the names of files, and the tables {file = ..., field = ...}."""

import os
from pathlib import Path

from pwg.case.file_data import FileData
from pwg.case.syntax import dotted, shown
from pwg.case.table import Table

_SCALAR_KEYS = "file", "field", "time", "length_unit"
FILE_KEYS = *_SCALAR_KEYS, "walls", "incompressible"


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
    field = table.entries.get("field")
    walls = table.entries.get("walls")
    if not isinstance(field, str | None):
        raise table.error("field", f"expected a name, not {shown(field)}")
    if not isinstance(walls, list | None):
        raise table.error("walls", f"expected a list of boundary names, not {shown(walls)}")
    return FileData(
        key=dotted(*table.path),
        label=table.label(),
        path=file_path(table, folder),
        is_vector=is_vector,
        field=field,
        time=table.as_number("time", table.get("time")) if "time" in table else None,
        length_unit=table.positive("length_unit") if "length_unit" in table else None,
        walls=None if walls is None else tuple(map(str, walls)),
        incompressible=is_vector and table.flag("incompressible", True),
    )
