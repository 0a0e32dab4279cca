"""The points at which a layer may start, and those of them that sources and inflow data give."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.mesh.geometry.sides import Sides
from pwg.preprocess.interior_layers.narrow_data import narrow_features
from pwg.problem.analysis.sharp_data import Role, data_of
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import dense_values, jumps_within, min_jump

_NARROW_CAUSES = {
    Role.SOURCE: "a narrow source",
    Role.REACTION: "a narrow reaction",
    Role.VALUE: "steep inflow data",
    Role.FLUX: "steep inflow data",
}


@dataclass(frozen=True, eq=False)
class Origin:
    """A point from which a layer may follow the flow."""

    point: Floats
    cause: str
    """What starts the layer, in words for the user."""
    width: float = 0.0
    """The width that the layer has there."""
    flow_rate: float = 0.0
    """The flow rate within one width of the wall layer that arrives there."""
    needs_eddy: bool = False
    """Whether there is a layer only if the streamline borders an eddy."""
    along_walls: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """The unit vectors along the walls that meet there, [2, wall]."""
    is_in_data: bool = False
    """Whether a source or the inflow data start the layer, so that it surely exists."""
    needs_rings: bool = False
    """Whether the data there vary as fast along the flow as across it, and must be resolved."""

    @classmethod
    def at_jump(cls, point: Floats) -> "Origin":
        """Return the origin at a jump in the inflow data."""
        return cls(point, "a jump in the inflow", is_in_data=True, needs_rings=True)


def at_point_sources(case: Case) -> Iterator[Origin]:
    for source in case.point_sources.values():
        if source.rate:
            yield Origin(np.array(source.at), "a point source", is_in_data=True)


def at_jumps_within_sides(layout: Layout, inlets: Flags, length: float) -> Iterator[Origin]:
    """Yield the points between vertices at which the data jump on `inlets`, [cell, 4].

    `length` is the size of the domain.
    """
    for index, condition in enumerate(layout.conditions):
        inlet = Sides.flagged(layout.mesh, inlets & (layout.condition_of_side == index))
        if len(inlet) and condition.data.constant is None:
            least = min_jump(dense_values(condition.data, inlet, length))
            sides, parameters, _ = jumps_within(condition.data, inlet, length, least)
            yield from map(Origin.at_jump, sides.points(parameters[None])[:, 0].T)


def in_narrow_data(layout: Layout, inlets: Flags, finest: float) -> Iterator[Origin]:
    """Yield the narrow sources and sinks, and the steep parts of the data on `inlets`, [cell, 4].

    They are placed to within the distance `finest`.
    """
    for datum in data_of(layout):
        if cause := _NARROW_CAUSES.get(datum.role):
            support = datum.support & inlets if datum.support.ndim == 2 else datum.support
            for point, width in narrow_features(
                layout.mesh, replace(datum, support=support), finest
            ):
                yield Origin(point, cause, width, is_in_data=True, needs_rings=True)
