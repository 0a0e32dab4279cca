"""history.csv: a row per level."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pwg.io.files import write_bytes, writing
from pwg.results.step import Record, as_row


def write_history(path: Path, records: Sequence[Record]) -> None:
    """Replace the file atomically, with a heading and a row for each record."""
    columns = _columns(records)
    rows = (map(as_row(record).get, columns) for record in records)
    write_bytes(path, _as_csv([columns, *rows]))


def append_history(path: Path, records: Sequence[Record]) -> None:
    """Append the last record in place, so that `tail -f` sees it.

    If it adds columns, the whole file is rewritten. A failed write leaves no partial row.
    """
    if (columns := _columns(records)) != _columns(records[:-1]):
        return write_history(path, records)
    with writing(path), path.open("ab", buffering=0) as file:
        rest = _as_csv([map(as_row(records[-1]).get, columns)])
        old_size = file.tell()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(old_size)
            raise


def _columns(records: Sequence[Record]) -> list[str]:
    """Return the union of the records' columns, since a resumed run may have other quantities."""
    return list({name: None for record in records for name in as_row(record)})


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
