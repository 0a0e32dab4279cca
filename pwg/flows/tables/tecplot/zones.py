"""Reads the values of one Tecplot zone, ordered or of finite elements, in either packing."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.flows.tables.rows import parse_number, read_rows
from pwg.flows.tables.tecplot.records import ZoneRecord

_NODES_PER_ELEMENT = {"LINESEG": 2, "TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}
_MAX_VALUES = 200_000_000
"""The most values in a zone. Repeat counts let a short file ask for any amount of memory."""


@dataclass(frozen=True, eq=False)
class Zone:
    """The values of a zone, and the cells on which some of them may be given."""

    variables: list[Floats]
    """The values of each variable, [node] or [cell]."""
    cell_centred: frozenset[int]
    """The indices of the variables that have a value for each cell."""
    node_count: int
    shape: tuple[int, ...] = ()
    """The numbers of nodes along K, J and I, if the zone is ordered."""
    incidence: tuple[Integers, Integers] | None = None
    """The cell and the node of each corner, both [corner], if the zone is of finite elements."""
    cell_count: int = 0
    doubt: str = ""
    """A clause that says how the values contradict the header, if they do."""

    def at_nodes(self, variable: int) -> Floats:
        """Return the values of a variable, [node], which are NaN if it is cell-centred."""
        if variable in self.cell_centred:
            return np.full(self.node_count, np.nan)
        return self.variables[variable]

    def at_cells(self, variable: int) -> Floats:
        """Return the values of a variable, [cell], which for one on nodes are the corners' mean."""
        values = self.variables[variable]
        if variable in self.cell_centred:
            return values
        if self.incidence is not None:
            cells, nodes = self.incidence
            corner_counts = np.bincount(cells, minlength=self.cell_count)
            sums = np.bincount(cells, values[nodes], self.cell_count)
            return sums / np.where(corner_counts, corner_counts, np.nan)
        values = values.reshape(self.shape or -1)
        for axis in np.flatnonzero(np.array(self.shape) > 1):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        return values.ravel()


def read_zone(path: Path, record: ZoneRecord, count: int, earlier: Sequence[Zone]) -> Zone:
    """Return a zone of `count` variables, which may share some with the `earlier` zones."""
    return _ZoneReader(path, record, count, earlier).read()


class _ZoneReader:
    """The layout that a zone's header states, and the reading of its values by that layout."""

    def __init__(self, path: Path, record: ZoneRecord, count: int, earlier: Sequence[Zone]) -> None:
        self._path, self._record, self._count, self._earlier = path, record, count, earlier
        self._settings = settings = {key: text.upper() for key, text in record.settings.items()}
        packing = settings.get("DATAPACKING", settings.get("F", ""))
        self._kind = settings.get("ZONETYPE", settings.get("ET", "")).removeprefix("FE")
        self._is_ordered = self._kind in ("", "ORDERED") and not packing.startswith("FE")
        if self._is_ordered:
            self._shape = tuple(self._integer(key, default=1) for key in "KJI")
            self._nodes = math.prod(self._shape)
            self._cells = math.prod(max(size - 1, 1) for size in self._shape)
        else:
            self._shape = ()
            self._nodes = self._integer("NODES", "N", "I")
            self._cells = self._integer("ELEMENTS", "E", "J")
        self._shared = self._shared_variables()
        self._passive = self._indices(settings.get("PASSIVEVARLIST", ""))
        locations = re.findall(r"\[([^\[\]]*)\]\s*=\s*CELL", settings.get("VARLOCATION", ""))
        self._cell_centred = frozenset(self._indices(",".join(locations))) | {
            index for index, zone in self._shared.items() if index in zone.cell_centred
        }
        self._is_block = packing.endswith("BLOCK") or bool(self._cell_centred)
        self._own = [i for i in range(count) if i not in self._shared and i not in self._passive]

    def read(self) -> Zone:
        sizes = [
            self._cells if i in self._cell_centred else self._nodes for i in range(self._count)
        ]
        own_sizes = [sizes[index] for index in self._own]
        total = sum(own_sizes)
        if sum(sizes) > _MAX_VALUES:
            raise self._error(f"states {sum(sizes):,} values, which is more than pwg reads")
        may_be_rows = self._is_ordered and not self._is_block and len(self._own) == self._count
        if may_be_rows and "I" not in self._settings:
            return self._as_rows()
        try:
            numbers = self._numbers()
            if len(numbers) < total or (self._is_ordered and len(numbers) > total):
                raise self._error(
                    f"has {len(numbers):,} numbers, where its header calls for {total:,}. "
                    "The file may be cut short; export it again"
                )
        except InputError:
            if may_be_rows and "*" not in self._record.body and self._record.body.strip():
                return self._as_rows()
            raise
        if self._is_block:
            own = np.split(numbers[:total], np.cumsum(own_sizes)[:-1])
        else:
            own = list(numbers[:total].reshape(self._nodes, len(self._own)).T)
        variables = dict(zip(self._own, own))
        variables |= {index: np.full(sizes[index], np.nan) for index in self._passive}
        variables |= {index: zone.variables[index] for index, zone in self._shared.items()}
        if any(len(variables[index]) != size for index, size in enumerate(sizes)):
            raise self._error("shares variables with a zone of another size")
        return Zone(
            [variables[index] for index in range(self._count)],
            self._cell_centred,
            self._nodes,
            self._shape,
            None if self._is_ordered else self._incidence(numbers[total:]),
            self._cells,
        )

    def _error(self, fault: str) -> InputError:
        return InputError(
            f"{self._path}: the Tecplot zone above line {self._record.first_line} {fault}"
        )

    def _integer(self, *keys: str, default: int | None = None) -> int:
        """Return the positive whole number that the header gives for one of `keys`."""
        text = next((self._settings[key] for key in keys if key in self._settings), str(default))
        if not re.fullmatch(r"0*[1-9][0-9]{0,11}", text):
            raise self._error(f"needs a positive whole number for {keys[0]} in its header")
        return int(text)

    def _indices(self, text: str) -> set[int]:
        """Return the variables in a list such as "1, 3-5", counted from 0."""
        return {
            number - 1
            for first, last in re.findall(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", text)
            for number in range(max(int(first), 1), min(int(last or first), self._count) + 1)
        }

    def _earlier_zone(self, number: str) -> Zone:
        """Return the zone of that number, or the previous zone if the number is empty."""
        index = int(number or len(self._earlier)) - 1
        if not 0 <= index < len(self._earlier):
            raise self._error("shares data with a zone that does not come before it")
        return self._earlier[index]

    def _shared_variables(self) -> dict[int, Zone]:
        """Return the zone from which each shared variable is taken. D is the older keyword."""
        lists = re.findall(
            r"\[([^\[\]]*)\](?:\s*=\s*(\d{1,9}))?", self._settings.get("VARSHARELIST", "")
        )
        return {
            index: self._earlier_zone(number)
            for text, number in [*lists, (self._settings.get("D", ""), "")]
            for index in self._indices(text)
        }

    def _numbers(self) -> Floats:
        """Return all numbers of the zone, with a repeat count such as 3*0.5 written out."""
        body = self._record.body
        entries = body.replace(",", " ").split()
        repeats = None
        if "*" in body:
            repeats = [1] * len(entries)
            for index, entry in enumerate(entries):
                if "*" in entry and (parts := re.fullmatch(r"([0-9]{1,9})\*(.+)", entry)):
                    repeats[index], entries[index] = int(parts[1]), parts[2]
            if sum(repeats) > _MAX_VALUES:
                raise self._error("has repeat counts for more values than pwg reads")
        try:
            numbers = np.array(entries, dtype=float)
        except ValueError:
            parsed = [parse_number(entry) for entry in entries]
            if None in parsed:
                entry = entries[parsed.index(None)][:40]
                raise self._error(f"has the entry {entry!r}, which is not a number") from None
            numbers = np.array(parsed, dtype=float)
        return numbers if repeats is None else np.repeat(numbers, repeats)

    def _as_rows(self) -> Zone:
        """Read a line for each point, which allows decimal commas, gaps and a wrong count."""
        rows = read_rows(self._path, self._record.body, self._record.first_line)
        variables = [column.values for column in rows.columns]
        if len(variables) < self._count or np.isfinite(variables[self._count :]).any():
            raise self._error(
                f"has {len(variables)} numbers on a line for {self._count} variables, and not as "
                "many in all as its header states. The file may be cut short; export it again"
            )
        found, doubt = len(variables[0]), ""
        if "I" in self._settings and found != self._nodes:
            doubt = f"has {found:,} points, where its header states {self._nodes:,}"
        return Zone(variables[: self._count], frozenset(), found, doubt=doubt)

    def _incidence(self, numbers: Floats) -> tuple[Integers, Integers] | None:
        """Return the cell and the node of each corner, from the numbers that follow the values."""
        shared = self._settings.get("CONNECTIVITYSHAREZONE", "")
        if re.fullmatch("[0-9]{1,9}", shared) or "FECONNECT" in self._settings.get("D", ""):
            zone = self._earlier_zone(shared if shared.isdigit() else "")
            if (zone.node_count, zone.cell_count) != (self._nodes, self._cells):
                raise self._error("shares its elements with a zone of another size")
            return zone.incidence
        if not self._cell_centred and (not len(numbers) or self._kind == "POLYHEDRON"):
            return None
        if self._kind == "POLYGON":
            # Each face has two nodes; then come all cells on the left, and all on the right.
            faces = self._integer("FACES")
            ends = self._node_numbers(numbers, 2 * faces).reshape(faces, 2)
            sides = numbers[2 * faces : 4 * faces]
            if len(sides) < 2 * faces or not (np.abs(sides) <= _MAX_VALUES).all():
                raise self._error("ends within its list of faces; export it again")
            cells, nodes = np.repeat(sides.astype(int) - 1, 2), np.tile(ends.ravel(), 2)
            is_kept = (cells >= 0) & (cells < self._cells)
            return cells[is_kept], nodes[is_kept]
        size = _NODES_PER_ELEMENT.get(self._kind or "QUADRILATERAL")
        if size is None:
            raise self._error(
                f"has elements of the type {self._kind}, whose cell centres pwg cannot find. "
                "Export a slice with values at the nodes"
            )
        corners = np.sort(self._node_numbers(numbers, size * self._cells).reshape(-1, size))
        # A triangle among quadrilaterals repeats a node, which must count once.
        is_distinct = np.diff(corners, prepend=-1) > 0
        return np.nonzero(is_distinct)[0], corners[is_distinct]

    def _node_numbers(self, numbers: Floats, count: int) -> Integers:
        """Return the first `count` numbers as indices of nodes, counted from 0."""
        numbers = numbers[:count]
        is_node = (numbers >= 1) & (numbers <= self._nodes) & (numbers == np.round(numbers))
        if len(numbers) < count or not is_node.all():
            raise self._error(
                f"does not go on with the nodes of {self._cells:,} elements after its values. "
                "The file may be cut short, or the counts in its header may be wrong"
            )
        return numbers.astype(int) - 1
