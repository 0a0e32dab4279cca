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
    is_wedge: bool = False
    """Whether the file says that its cells are a wedge, which stands for a body of revolution."""
    cyclic_patches: tuple[str, ...] = ()
    """The patches that the file pairs with others, so that the flow goes on through them."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each field for which the file states one, such as "m/s"."""
    component_counts: Mapping[str, int] = field(default_factory=dict)
    """The number of components of each field that is read only when its values are asked for."""
    field_times: Mapping[str, float] = field(default_factory=dict)
    """The time of each field that is not of the grid's `time`."""
    field_notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The notes that matter only to a user of one field, by its name."""
    field_warnings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def components_of(self, name: str) -> int:
        """Return the number of components of a field, without reading it if that can be avoided."""
        if name in self.component_counts:
            return self.component_counts[name]
        return (self.cell_data if name in self.cell_data else self.point_data)[name].shape[1]

    def time_of(self, name: str) -> float | None:
        """Return the time of a field's values."""
        return self.field_times.get(name, self.time)
