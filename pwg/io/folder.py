"""The names of the files in an output folder, and how pwg tells its own from the user's."""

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
"""The kinds of picture, which are also the stems of their file names."""
PICTURE_SIGNATURE = "pwg plot"
"""The text in the metadata of pwg's pictures that tells them from a user's of the same name."""

_LEVEL_FILE_PATTERNS = [f"solution-level-{'[0-9]' * digits}.vtkhdf" for digits in range(2, 6)]
_RESULT_PATTERNS = (SUMMARY, SOLUTION, *_LEVEL_FILE_PATTERNS, HISTORY, CHECKPOINT)
"""The glob patterns of a run's results, in the order of their removal.

The checkpoint is last, so that a kill during the removal leaves no history without it.
"""
_CASE_SIGNATURE = "# The case as pwg ran it. The next run in this folder replaces this file.\n"
"""The first line of a case file that pwg wrote."""


def level_file(level: int) -> str:
    """Return the name of a level's VTKHDF file. ParaView opens the numbered files as a series."""
    return f"solution-level-{level:02d}.vtkhdf"


def picture_files(folder: Path, runs: int) -> dict[str, Path]:
    """Return the path of each kind of picture, for one run or for a comparison of several."""
    prefix = "compared-" if runs > 1 else ""
    return {kind: folder / f"{prefix}{kind}.png" for kind in PICTURES}


def has_signature(file: Path, signature: str) -> bool:
    """Return whether `signature` occurs near the start of `file`, which shows that pwg wrote it."""
    try:
        with file.open("rb") as stream:
            return signature.encode() in stream.read(256)
    except OSError:
        return False


@dataclass(frozen=True)
class Folder:
    """An output folder. Its methods do not communicate, and only one rank should call them."""

    path: Path
    inputs: tuple[Path, ...]
    """The user's case, mesh and data files. They may lie in the folder, and are never changed."""

    def results(self) -> list[Path]:
        """Return the existing result files. The saved case and the pictures are not among them."""
        return [file for pattern in _RESULT_PATTERNS for file in sorted(self.path.glob(pattern))]

    def clear(self) -> None:
        """Remove the results and the pictures that pwg drew, and no other files."""
        # Two runs stand for any comparison, since all comparisons have the same file names.
        pictures = [file for runs in (1, 2) for file in picture_files(self.path, runs).values()]
        self.remove(file for file in pictures if has_signature(file, PICTURE_SIGNATURE))
        self.remove(self.results())

    def remove(self, files: Iterable[Path]) -> None:
        for file in files:
            with writing(file):
                file.unlink(missing_ok=True)

    def write_case(self, text: str) -> Path:
        """Save the case as case.toml, or under a longer name if that one is the user's."""
        file = self.path / "case.toml"
        while os.path.lexists(file) and self._is_users_case(file):
            file = file.with_suffix(".as-run.toml")
        write_bytes(file, (_CASE_SIGNATURE + text).encode())
        return file

    def _is_users_case(self, file: Path) -> bool:
        return self.is_input(file) or not has_signature(file, _CASE_SIGNATURE)

    def is_input(self, file: Path) -> bool:
        return file.exists() and any(i.exists() and file.samefile(i) for i in self.inputs)
