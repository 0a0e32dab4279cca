"""The output folder: which files in it are pwg's."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pwg.io.files import write_bytes, writing

CHECKPOINT = "checkpoint.h5"
HISTORY = "history.csv"
SUMMARY = "summary.json"
SOLUTION = "solution.vtkhdf"
PICTURES = ("solution", "mesh", "convergence", "time", "quantities")
PICTURE_MARK = "pwg plot"
"""In the metadata of our pictures, to tell them from a user's of the same name."""

_LEVEL_FILES = [f"solution-level-{'[0-9]' * digits}.vtkhdf" for digits in range(2, 6)]
# In the order of removal: a kill on the way must not leave a history without its checkpoint.
_RESULTS = (SUMMARY, SOLUTION, *_LEVEL_FILES, HISTORY, CHECKPOINT)
_CASE_MARK = "# The case as pwg ran it. The next run in this folder replaces this file.\n"


def level_file(level: int) -> str:
    """The name under which a level is kept; ParaView opens the numbered files as a series."""
    return f"solution-level-{level:02d}.vtkhdf"


def picture_files(folder: Path, runs: int) -> dict[str, Path]:
    """Where the pictures of one run go, or those that compare several."""
    prefix = "compared-" if runs > 1 else ""
    return {kind: folder / f"{prefix}{kind}.png" for kind in PICTURES}


def has_mark(file: Path, mark: str) -> bool:
    """Whether pwg wrote `file`, to judge by how it begins."""
    try:
        with file.open("rb") as stream:
            return mark.encode() in stream.read(256)
    except OSError:
        return False


@dataclass(frozen=True)
class Folder:
    """An output folder. The methods are for one rank alone."""

    path: Path
    inputs: tuple[Path, ...]
    """The user's case and mesh, which may lie in it and are never touched."""

    def results(self) -> list[Path]:
        """The files in the folder that a run writes, but for the case."""
        return [file for pattern in _RESULTS for file in sorted(self.path.glob(pattern))]

    def clear(self) -> None:
        """Remove pwg's own files, and no others."""
        pictures = [file for runs in (1, 2) for file in picture_files(self.path, runs).values()]
        self.remove(file for file in pictures if has_mark(file, PICTURE_MARK))
        self.remove(self.results())

    def remove(self, files: Iterable[Path]) -> None:
        for file in files:
            with writing(file):
                file.unlink(missing_ok=True)

    def write_case(self, text: str) -> Path:
        """Save the case as case.toml, or under a longer name if that one is the user's."""
        file = self.path / "case.toml"
        while os.path.lexists(file) and (self.is_input(file) or not has_mark(file, _CASE_MARK)):
            file = file.with_suffix(".as-run.toml")
        write_bytes(file, (_CASE_MARK + text).encode())
        return file

    def is_input(self, file: Path) -> bool:
        return file.exists() and any(i.exists() and file.samefile(i) for i in self.inputs)
