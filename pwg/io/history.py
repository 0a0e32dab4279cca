"""history.csv: a row per level."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pwg.io.files import write_bytes, writing
from pwg.results.step import COLUMNS, Record, as_row


def write_history(path: Path, records: Iterable[Record]) -> None:
    """Replace the file."""
    write_bytes(path, _as_csv([COLUMNS, *(as_row(record).values() for record in records)]))


def append_history(path: Path, record: Record) -> None:
    """Add a row in place, so that `tail -f` sees it. A full disk leaves no half row."""
    with writing(path), path.open("ab", buffering=0) as file:
        rest, size = _as_csv([as_row(record).values()]), file.tell()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(size)
            raise


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
