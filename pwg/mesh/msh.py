"""The nodes, elements and physical groups of a Gmsh file.

meshio reads the nodes and elements. It is not shown the groups: it keeps one number for an entity
that has several, confuses equal names of different dimension, and fails if only some have a group.
"""

import re
import struct
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.text import decode
from pwg.errors import InputError

_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
_SECTION_START = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)
_PARAMETRIC = "the nodes are parametric or damaged; save with Mesh.SaveParametric = 0"


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one type."""

    kind: str
    """meshio's name for the type: "line", "quad9"."""
    dimension: int
    nodes: Integers
    """[element, node]."""
    groups: Mapping[int, Flags]
    """The elements in each physical group, by its number."""


@dataclass(frozen=True, eq=False)
class MshFile:
    points: Floats
    """[node, 3]."""
    blocks: list[Block]
    names: Mapping[tuple[int, int], str]
    """By dimension and number."""
    is_periodic: bool


def read_msh(path: Path) -> MshFile:
    """Read format 2.2 or 4.1, text or binary."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the mesh: {error.strerror}") from None
    is_binary = _BINARY_HEADER.search(data, 0, 4096) is not None
    if not is_binary:
        lines = decode(data).encode().splitlines(keepends=True)
        data = b"".join(line for line in lines if not line.isspace())
    sections = dict(_sections(path, data))
    version = _check_sections(path, sections)
    try:
        return _parse(sections, version, is_binary)
    except Exception as error:  # meshio has no one error for a malformed file
        if "parametric" in str(error):
            raise InputError(f"{path}: {_PARAMETRIC}") from None
        cause = f"{type(error).__name__}: {error}".rstrip(": ")
        raise InputError(
            f"{path}: the mesh file is damaged or truncated ({cause}). Save it again from Gmsh"
        ) from None


def _sections(path: Path, data: bytes) -> Iterator[tuple[str, bytes]]:
    place = 0
    while start := _SECTION_START.search(data, place):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"{path}: the mesh file is truncated: ${name} has no $End{name}")
        yield name, data[start.end() : end]
        place = end + 1


def _check_sections(path: Path, sections: Mapping[str, bytes]) -> str:
    """The format's version, if pwg can read the file."""
    if not sections.get("MeshFormat", b"").split():
        raise InputError(
            f"{path}: not a Gmsh mesh: it has no $MeshFormat. From a .geo file, make one with "
            "`gmsh -2`"
        )
    version = sections["MeshFormat"].split()[0].decode(errors="replace")
    if version != "4.1" and version.split(".")[0] != "2":
        raise InputError(f"{path}: Gmsh format {version} cannot be read; save it as 4.1 or 2.2")
    if "PartitionedEntities" in sections:
        raise InputError(f"{path}: the mesh is partitioned; save it whole, and pwg will divide it")
    if "ParametricNodes" in sections:
        raise InputError(f"{path}: {_PARAMETRIC}")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"{path}: the mesh file is empty or truncated: it has no ${name}")
    return version


def _parse(sections: Mapping[str, bytes], version: str, is_binary: bool) -> MshFile:
    import meshio

    # meshio needs a real file, and prints its remarks.
    with tempfile.TemporaryFile() as file, redirect_stderr(StringIO()):
        for name in (b"MeshFormat", b"Nodes", b"Elements"):
            file.write(b"$%b\n%b$End%b\n" % (name, sections[name.decode()], name))
        file.seek(0)
        mesh = meshio.gmsh.main.read_buffer(file)
    if not is_binary:
        lines = len(re.findall(rb"\S.*", sections["Elements"])) - 1
        read = sum(len(block.data) + (version == "4.1") for block in mesh.cells)
        if lines > read:
            raise ValueError("$Elements holds more elements than it announces")
    numbers = _entity_groups(sections, is_binary) if version == "4.1" else None
    labels = mesh.cell_data.get("gmsh:physical" if numbers is None else "gmsh:geometrical")
    blocks = []
    for index, block in enumerate(mesh.cells):
        if block.data.size and block.data.min() < 0:
            raise ValueError("an element has a node that is not in $Nodes")
        label = np.abs(labels[index]) if labels else np.zeros(0, int)
        groups = {
            number: label == tag
            for tag in set(label.tolist())
            for number in ([tag] if numbers is None else numbers.get((block.dim, tag), []))
            if number
        }
        blocks.append(Block(block.type, block.dim, block.data.astype(np.int64), groups))
    names = _NAME.findall(decode(sections.get("PhysicalNames", b"")))
    return MshFile(
        mesh.points,
        blocks,
        {(int(d), int(tag)): name for d, tag, name in names if name},
        "Periodic" in sections,
    )


def _entity_groups(
    sections: Mapping[str, bytes], is_binary: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each point, curve and surface of format 4.1, by dimension and tag."""
    if "Entities" not in sections:
        return {}
    take = (_binary_numbers if is_binary else _text_numbers)(sections["Entities"])
    size = "Q" if int(sections["MeshFormat"].split()[2]) == 8 else "I"
    groups = {}
    for dimension, count in enumerate(take(size, 4)[:3]):
        for _ in range(int(count)):
            (tag,) = take("i", 1)
            take("d", 6 if dimension else 3)
            numbers = take("i", int(take(size, 1)[0]))
            groups[dimension, int(tag)] = [abs(int(number)) for number in numbers]
            if dimension:
                take("i", int(take(size, 1)[0]))
    return groups


def _text_numbers(data: bytes) -> Callable[[str, int], list[float]]:
    words = iter(data.split())
    return lambda _, count: [float(next(words)) for _ in range(count)]


def _binary_numbers(data: bytes) -> Callable[[str, int], list[float]]:
    place = 0

    def take(code: str, count: int) -> list[float]:
        nonlocal place
        layout = struct.Struct(f"={count}{code}")
        place += layout.size
        return list(layout.unpack_from(data, place - layout.size))

    return take
