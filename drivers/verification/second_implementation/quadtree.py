"""Sets of square cells, and their refinement."""

from collections.abc import Iterable, Set
from itertools import product
from typing import NamedTuple

_AROUND = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
_DEEPEST = 60


class Cell(NamedTuple):
    """One of the unit square's 2^depth × 2^depth squares."""

    depth: int
    column: int
    row: int

    def children(self) -> set["Cell"]:
        return {
            Cell(self.depth + 1, 2 * self.column + right, 2 * self.row + up)
            for right, up in product((0, 1), repeat=2)
        }

    def coarser_neighbour(self, right: int, up: int) -> "Cell":
        """The square of twice the width that a step of one cell lands in."""
        return Cell(self.depth - 1, (self.column + right) // 2, (self.row + up) // 2)

    def z_index(self) -> int:
        """Reading binary digits in base 4 spreads them out, so that the two numbers interleave."""
        shift = _DEEPEST - self.depth
        return int(f"{self.column << shift:b}", 4) + 2 * int(f"{self.row << shift:b}", 4)


def uniform(depth: int) -> set[Cell]:
    return {Cell(depth, column, row) for column, row in product(range(2**depth), repeat=2)}


def refined(cells: Set[Cell], marked: Iterable[Cell]) -> set[Cell]:
    """Split the marked cells, and those that 2:1 balance across edges and corners asks for."""
    leaves, waiting = set(cells), list(marked)
    while waiting:
        cell = waiting.pop()
        if cell not in leaves:
            continue
        if coarser := leaves.intersection(cell.coarser_neighbour(*step) for step in _AROUND):
            waiting += [cell, *coarser]
        else:
            leaves.remove(cell)
            leaves |= cell.children()
    return leaves
