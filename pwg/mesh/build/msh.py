"""The nodes, elements and physical groups of a Gmsh file, as Gmsh itself would read them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.mesh.build.msh_sections import PARAMETRIC, Elements, Format2, Format4, Unsupported
from pwg.text import decode

_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
_FORMAT_1 = re.compile(rb"\s*\$NO[DE]\s")
_SECTION_START = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_PHYSICAL_NAME = re.compile(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)
"""The pattern of a line in $PhysicalNames: the dimension, the number and the name."""
Sections = Mapping[str, list[bytes]]
"""The contents of a file's sections, by name. A section may occur more than once."""


@dataclass(frozen=True, eq=False)
class Block:
    """All elements of one type."""

    dimension: int
    nodes: Integers
    """The elements' nodes as indices into `MshFile.points`, [element, node]."""
    groups: Mapping[int, Flags]
    """The elements in each physical group, by its number."""


@dataclass(frozen=True, eq=False)
class MshFile:
    """The contents of a Gmsh file."""

    points: Floats
    """The coordinates of the nodes, [node, 3]."""
    blocks: list[Block]
    names: Mapping[tuple[int, int], str]
    """The names of the physical groups, by dimension and number."""
    periods: tuple[tuple[float, ...] | None, ...] = ()
    """The translation of each periodic curve from its original, or None if it is also turned."""
    may_lose_groups: bool = False
    """Whether the format is 2.2, which drops all groups if saved with Mesh.SaveAll."""


def read_msh(path: Path) -> MshFile:
    """Read format 2.2 or 4.1, text or binary."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the mesh: {error.strerror}") from None
    is_binary = _BINARY_HEADER.search(data, 0, 4096) is not None
    try:
        if not is_binary:
            # Text in any encoding becomes UTF-8 with Unix line ends.
            data = b"\n".join(decode(data).encode().splitlines())
        sections = _sections(data)
        return _parse(sections, _version(sections), is_binary)
    except Unsupported as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(
            f"{path}: the mesh file is damaged or truncated: {error}. Save it again from Gmsh"
        ) from None


def _sections(data: bytes) -> Sections:
    if _FORMAT_1.match(data):
        raise _other_format("1")
    sections = defaultdict(list)
    place = 0
    while start := _SECTION_START.search(data, place):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"${name} has no $End{name}")
        sections[name].append(data[start.end() : end])
        place = end + 1
    return sections


def _version(sections: Sections) -> str:
    """Return the file's format version, or raise Unsupported if pwg cannot read the file."""
    if not (words := b"".join(sections["MeshFormat"]).split()):
        raise Unsupported(
            "not a Gmsh mesh: it has no $MeshFormat. From a .geo file, make one with `gmsh -2`"
        )
    version = words[0].decode(errors="replace")
    if version != "4.1" and version.split(".")[0] != "2":
        raise _other_format(version)
    if sections["PartitionedEntities"]:
        raise Unsupported("the mesh is partitioned; save it whole, and pwg will divide it")
    if sections["ParametricNodes"]:
        raise Unsupported(PARAMETRIC)
    for name in ("Nodes", "Elements"):
        if not sections[name]:
            raise Unsupported(f"the mesh file is empty or truncated: it has no ${name}")
    return version


def _other_format(version: str) -> Unsupported:
    return Unsupported(f"Gmsh format {version} cannot be read; save it as 4.1 or 2.2")


def _parse(sections: Sections, version: str, is_binary: bool) -> MshFile:
    header = sections["MeshFormat"][0]
    reader = (
        Format4(header, is_binary, sections["Entities"])
        if version == "4.1"
        else Format2(header, is_binary)
    )
    tags, points = _merged_nodes(
        [part for data in sections["Nodes"] for part in reader.nodes(data)]
    )
    by_type = defaultdict(list)
    for data in sections["Elements"]:
        for elements in reader.elements(data):
            by_type[elements.dimension, elements.nodes.shape[1]].append(elements)
    names = _PHYSICAL_NAME.findall(decode(b"\n".join(sections["PhysicalNames"])))
    return MshFile(
        points,
        [_block(parts, tags) for parts in by_type.values()],
        {(int(d), int(tag)): name for d, tag, name in names if name},
        periods=tuple(
            _period(pairs, tags, points)
            for data in sections["Periodic"]
            for pairs in reader.periodic_curves(data)
            if len(pairs)
        ),
        may_lose_groups=version != "4.1",
    )


def _period(pairs: Integers, tags: Integers, points: Floats) -> tuple[float, ...] | None:
    """Return the translation between pairs of nodes, [pair, 2], or None if they have several."""
    order = np.argsort(tags)
    nodes = order[np.searchsorted(tags, pairs, sorter=order).clip(max=len(tags) - 1)]
    if (tags[nodes] != pairs).any():
        raise ValueError("$Periodic names a node that does not exist")
    shifts = points[nodes[:, 0]] - points[nodes[:, 1]]
    is_translation = np.ptp(shifts, axis=0).max() <= 1e-6 * np.abs(shifts).max()
    return tuple(shifts.mean(axis=0).tolist()) if is_translation else None


def _merged_nodes(parts: list[tuple[Integers, Floats]]) -> tuple[Integers, Floats]:
    """Return the tags and the points of all nodes, each once. Tags may be any numbers."""
    if not sum(len(tags) for tags, _ in parts):
        raise ValueError("$Nodes is empty")
    tags, points = (np.concatenate(each) for each in zip(*parts))
    _, first, copy_of = np.unique(tags, return_index=True, return_inverse=True)
    if not np.array_equal(points, points[first[copy_of]], equal_nan=True):
        raise ValueError("two nodes have the same number")
    return tags[np.sort(first)], points[np.sort(first)]


def _block(parts: list[Elements], tags: Integers) -> Block:
    """Join elements of one type into a block, with their node tags replaced by indices."""
    nodes = np.concatenate([part.nodes for part in parts])
    order = np.argsort(tags)
    indices = order[np.searchsorted(tags, nodes, sorter=order).clip(max=len(tags) - 1)]
    if (tags[indices] != nodes).any():
        raise ValueError("an element has a node that is not in $Nodes")
    groups = defaultdict[int, Flags](lambda: np.zeros(len(nodes), bool))
    first = 0
    for part in parts:
        for number, members in part.groups.items():
            groups[number][first : first + len(part.nodes)] = members
        first += len(part.nodes)
    return Block(parts[0].dimension, indices, dict(groups))
