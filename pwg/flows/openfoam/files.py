"""Finds and opens the files of one region of a case, or of one processor's part of it."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pwg.errors import InputError
from pwg.flows.openfoam.dictionary import Dictionary
from pwg.flows.openfoam.lists import Cursor, Damaged, Encoding
from pwg.flows.openfoam.parser import Parser, Unsupported

_TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_HEADER_START = re.compile(rb"FoamFile\s*(//[^\n]*\s*)*\{")
_HEADER_BYTES = 16384
"""The header of a file is sought within this many bytes."""
_COLLATED = "decomposedBlockData"


@contextmanager
def reading(path: Path, remedy: str = "Write it again with OpenFOAM") -> Iterator[None]:
    """Turn the faults that are found in a file into errors that name it."""
    try:
        yield
    except Damaged as error:
        raise InputError(f"{path}: it is damaged or cut short: {error}. {remedy}") from None
    except Unsupported as error:
        raise InputError(
            f"{path}: {error}. Use a time that a solver has written, or write the values out in "
            "full, as `foamDictionary -expand` does"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: it is damaged: its brackets nest too deep. {remedy}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: its compression is damaged or cut short. {remedy}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


class Archive:
    """Opens the files of a case. It keeps the latest collated ones, which all processors share."""

    def __init__(self, case: Path) -> None:
        self.case = case
        self._collated: dict[Path, list[bytes]] = {}

    def open(self, path: Path, block: int) -> tuple[str, Cursor]:
        """Return a file's class, and the place after its header, in `block` if it is collated."""
        if path not in self._collated:
            header, cursor = _after_header(_contents(path))
            if header.word("class") != _COLLATED:
                return header.word("class"), cursor
            blocks = []
            while cursor.peek():
                blocks.append(cursor.block())
            self._collated[path] = blocks
        blocks = self._collated[path]
        if block >= len(blocks):
            raise Damaged(f"it has the parts of only {len(blocks)} processors")
        # Only the first block need have a header.
        header, first = _after_header(blocks[0])
        own = Cursor(blocks[block], 0, first.encoding)
        if own.take(_HEADER_START):
            header, own = _after_header(blocks[block])
        return header.word("class"), own

    def release(self) -> None:
        """Free the memory of the collated files."""
        self._collated.clear()

    def dictionary(self, path: Path, block: int = 0) -> Dictionary:
        """Return the entries of a file."""
        return Parser(path, self.open(path, block)[1], self._include).dictionary(Dictionary())

    def settings(self, name: str) -> Dictionary:
        """Return the entries of a file that the case can do without; none if it is unreadable."""
        try:
            with reading(self.case):
                return self.dictionary(self.case / name)
        except InputError:
            return Dictionary()

    def _include(self, name: str, including: Path) -> tuple[Path, Cursor] | None:
        case = str(self.case.absolute())
        name = re.sub(r"^(<case>|\$FOAM_CASE|\$\{FOAM_CASE\})", lambda _: case, name)
        name = re.sub(r"^<(system|constant)>", lambda tag: f"{case}/{tag[1]}", name)
        path = None if "\0" in name else _existing(including.parent / name)
        return (path.resolve(), Cursor(_contents(path))) if path else None


@dataclass(frozen=True, eq=False)
class Part:
    """One region of a case that is whole, or one processor's share of a region."""

    folders: tuple[tuple[Path, int], ...]
    """The folders that may hold its times, each with the part's block in collated files."""
    region: str = ""
    """The name of the region's folders, which the default region does not have."""
    rank: int = 0

    @cached_property
    def times(self) -> dict[float, str]:
        """The name of each time's folder, ascending."""
        names = {
            entry.name
            for folder, _ in self.folders
            for entry in entries_of(folder)
            if _TIME.fullmatch(entry.name) and (entry / self.region).is_dir()
        }
        return dict(sorted((float(name), name) for name in names))

    def names_at(self, instance: str) -> set[str]:
        """Return the names of the files in a time's folder."""
        return {
            entry.name.removesuffix(".gz")
            for folder, _ in self.folders
            for entry in entries_of(folder / instance / self.region)
            if entry.is_file()
        }

    def find(self, instance: str, name: str) -> tuple[Path, int] | None:
        """Return the path of a file in `constant` or a time's folder, and the part's block."""
        for folder, block in self.folders:
            if path := _existing(folder / instance / self.region / name):
                return path, block
        return None

    def mesh_file(self, name: str, time: float | None) -> tuple[Path, int] | None:
        """Return the file of polyMesh that holds at a time: the last one written until then."""
        earlier = [each for value, each in self.times.items() if time is None or value <= time]
        for instance in [*reversed(earlier), "constant"]:
            if found := self.find(instance, f"polyMesh/{name}"):
                return found
        return None

    def expected(self, instance: str, name: str) -> Path:
        """Return where a missing file belongs, for a message."""
        return self.folders[0][0] / instance / self.region / name


def class_of(path: Path) -> str | None:
    """Return the class that a file's header states, or None if it has no readable header."""
    try:
        with reading(path):
            header, cursor = _after_header(_contents(path, _HEADER_BYTES))
            if header.word("class") == _COLLATED:
                header = _after_header(cursor.data[cursor.data.find(b"(", cursor.position) + 1 :])[
                    0
                ]
            return header.word("class")
    except InputError:
        return None


def entries_of(folder: Path) -> list[Path]:
    """Return what a folder holds, or nothing if there is no such folder."""
    with reading(folder):
        return sorted(folder.iterdir()) if folder.is_dir() else []


def _existing(path: Path) -> Path | None:
    return next((each for each in (path, Path(f"{path}.gz")) if each.is_file()), None)


def _contents(path: Path, size: int = -1) -> bytes:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        return file.read(size).removeprefix(b"\xef\xbb\xbf")


def _after_header(data: bytes) -> tuple[Dictionary, Cursor]:
    """Return the header of a file, and the place after it, with the encoding that it states."""
    cursor = Cursor(data)
    if not cursor.take(_HEADER_START):
        raise Damaged("it has no FoamFile header" if data else "it is empty")
    header = Parser(Path(), cursor).dictionary(Dictionary(), "}")
    cursor.take(re.compile(rb";"))
    architecture = header.word("arch")
    sizes = {name: int(bits) // 8 for name, bits in re.findall(r"(\w+)=(32|64)\b", architecture)}
    cursor.encoding = Encoding(
        is_binary=header.word("format") == "binary",
        byte_order=">" if "MSB" in architecture else "<",
        label_size=sizes.get("label"),
        scalar_size=sizes.get("scalar"),
    )
    return header, cursor
