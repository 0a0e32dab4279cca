"""What the readers return: the cells of a file, its patches and its fields, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from pwg.arrays import Floats, Integers


class BoundaryKind(IntEnum):
    """What a file says of the flow at a boundary."""

    UNKNOWN = 0
    OPEN = 1
    """The flow may cross it, as at an inlet or an outlet."""
    NO_SLIP = 2
    """A wall at rest, at which the velocity falls to zero."""
    SLIP = 3
    """A wall along which the flow slips, or a plane of symmetry."""
    WALL_FUNCTION = 4
    """A wall whose first cells lie outside the viscous layer, so that the flow seems to slip."""
    MOVING_WALL = 5
    """A wall that moves along itself, such as a lid."""
    CYCLIC = 6
    """One of a pair of periodic boundaries."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells as VTK lists them. A file of points alone has no cells.

    Arrays of data are [cell or point, component], and are NaN where the file has no valid value.
    """

    points: Floats
    """The coordinates, [point, 3]."""
    types: Integers
    """VTK's number for the type of each cell."""
    offsets: Integers
    """Where each cell's points begin in `connectivity`, and then where the last cell's end."""
    connectivity: Integers
    cell_data: Mapping[str, Floats]
    point_data: Mapping[str, Floats]
    patches: Mapping[str, "Grid"] = field(default_factory=dict)
    """The named boundaries, each with its own points and its own values of the fields."""
    time: float | None = None
    patch_kinds: Mapping[str, Mapping[str, BoundaryKind]] = field(default_factory=dict)
    """By the name of a vector field and then of a patch, what the file says of that patch."""
    regions: Mapping[str, Integers] = field(default_factory=dict)
    """The cells of each named region."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what the reader chose or left out."""
    warnings: tuple[str, ...] = ()
