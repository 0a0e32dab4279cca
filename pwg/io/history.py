"""history.csv: a row per level."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pwg.io.files import write_bytes, writing
from pwg.results.step import Record, as_row


def write_history(path: Path, records: Sequence[Record]) -> None:
    """Replace the file."""
    columns = _columns(records)
    write_bytes(path, _as_csv([columns, *(map(as_row(record).get, columns) for record in records)]))


def append_history(path: Path, records: Sequence[Record]) -> None:
    """Add the last row in place, so that `tail -f` sees it. A full disk leaves no half row."""
    if (columns := _columns(records)) != _columns(records[:-1]):
        return write_history(path, records)
    with writing(path), path.open("ab", buffering=0) as file:
        rest, size = _as_csv([map(as_row(records[-1]).get, columns)]), file.tell()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(size)
            raise


def _columns(records: Sequence[Record]) -> list[str]:
    """A resumed run may have other quantities."""
    return list({name: None for record in records for name in as_row(record)})


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
