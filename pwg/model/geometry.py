"""The shapes and lines that a case draws, and its periodic boundaries."""

from dataclasses import dataclass

from pwg.formula.graph import Node, Variable

Point = tuple[float, float]

S = Variable(name="s")
"""The parameter of an outline, which runs from 0 to 2π."""
BACKGROUND = "background"
"""The name of the region that no shape and no `where` covers."""


@dataclass(frozen=True)
class Ellipse:
    """An ellipse or a circle. Its first axis is turned anticlockwise from x by `angle` radians."""

    centre: Point
    radii: tuple[float, float]
    angle: float = 0.0


@dataclass(frozen=True)
class Polygon:
    """A polygon or a rectangle, whose corners may run either way round."""

    corners: tuple[Point, ...]


@dataclass(frozen=True, eq=False)
class Outline:
    """A closed curve whose coordinates are formulas in `S`. It may run either way round."""

    x: Node
    y: Node


@dataclass(frozen=True)
class Shape:
    """A region or a hole, which lies over the shapes before it."""

    name: str
    label: str
    """Where the user wrote it, for messages."""
    curve: Ellipse | Polygon | Outline
    is_hole: bool


@dataclass(frozen=True)
class Line:
    """A straight section for quantities. A flux through it counts from its left to its right."""

    name: str
    label: str
    start: Point
    end: Point


@dataclass(frozen=True)
class Periodic:
    """A boundary that is a translated copy of the boundary `other`."""

    name: str
    label: str
    other: str
    jump: float = 0.0
    """u on this boundary less u on the other."""
