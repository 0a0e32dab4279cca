"""Lists the uniform grids within the collections of an XDMF file, and picks those of one time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np

from pwg.flows.formats.times import chosen_time
from pwg.flows.formats.xdmf.attributes import is_vector
from pwg.flows.formats.xdmf.data_items import arrays_of
from pwg.flows.formats.xdmf.document import Document, option

_MAX_NESTING = 32
"""The deepest nesting of collections. A deeper one is taken for a collection within itself."""


@dataclass(frozen=True, eq=False)
class UniformGrid:
    """A grid of the file that has a mesh of its own, before any of its arrays is read."""

    name: str
    time: float | None
    series: Element | None
    """The temporal collection that it is in."""
    is_piece: bool
    """Whether it is in a spatial collection, and so a part of a larger mesh."""
    topology: Element
    geometries: list[Element]
    """The geometries that it has or refers to. A reference may match those of several meshes."""
    attributes: dict[str, Element]


def uniform_grids(document: Document) -> list[UniformGrid]:
    """Return all uniform grids of the file, in its order."""
    return [
        grid
        for domain in document.children(document.root, "Domain")
        for element in document.children(domain, "Grid")
        for grid in _within(document, element, None, None, False, 0)
    ]


def _within(
    document: Document,
    element: Element,
    time: float | None,
    series: Element | None,
    is_piece: bool,
    depth: int,
) -> Iterator[UniformGrid]:
    """Yield the uniform grids in an element, which inherit what their collections say."""
    kind, name = option(element, "GridType", default="uniform"), element.get("Name", "")
    if kind == "subset" or depth > _MAX_NESTING:
        raise document.error(
            f'pwg cannot read its grid "{name}", which is a subset or contains itself. Open it '
            "in ParaView, and save the data as a .vtu file"
        )
    children = document.children(element, "Grid")
    times = _times(document, element, len(children))
    if option(element, "CollectionType") == "temporal":
        if len(times) != len(children):
            times = [float(index) for index in range(len(children))]
        for child, child_time in zip(children, times):
            yield from _within(document, child, child_time, element, is_piece, depth + 1)
        return
    time = times[0] if times else time
    for child in children:
        yield from _within(document, child, time, series, True, depth + 1)
    if kind != "uniform" or children:
        return
    topologies = document.children(element, "Topology")
    geometries = document.children(element, "Geometry")
    if not (topologies and geometries):
        raise document.error(
            f'its grid "{name}" has no mesh. Write the mesh to the file before its functions'
        )
    attributes = {
        attribute.get("Name") or f"attribute {index}": attribute
        for index, attribute in enumerate(document.children(element, "Attribute"))
        if option(attribute, "Center") != "grid"
    }
    yield UniformGrid(name, time, series, is_piece, topologies[0], geometries, attributes)


def _times(document: Document, grid: Element, child_count: int) -> list[float]:
    """Return the time of a grid, or those of the grids in it, or no times."""
    for element in document.children(grid, "Time"):
        if "Value" in element.attrib:
            try:
                return [float(element.attrib["Value"])]
            except ValueError:
                raise document.error(
                    f'its time "{element.attrib["Value"]}" is not a number. Correct it'
                ) from None
        values = arrays_of(document, element)[0].astype(float).ravel()
        kind = option(element, "TimeType", "Type")
        if kind == "hyperslab" and len(values) == 3:
            return (values[0] + values[1] * np.arange(child_count)).tolist()
        return [] if kind == "range" else values[: child_count or 1].tolist()
    return []


def at_time(
    document: Document, grids: Sequence[UniformGrid], wanted: float | None
) -> tuple[list[UniformGrid], float | None]:
    """Return the grids with the attributes that they have at a time, and that time.

    If none is wanted, each function is taken at the last time that it has, and the time that is
    returned is the last one of a vector. Grids without a time belong to all times.
    """
    timed = [(grid.time, grid) for grid in grids if grid.time is not None]
    if wanted is not None:
        time = chosen_time(document.path, [time for time, _ in timed], wanted)
        return [grid for grid in grids if grid.time in (None, time)], time
    last: dict[tuple[Element | None, str | None], float] = {}
    for time, grid in timed:
        for name in (None, *grid.attributes):
            last[grid.series, name] = max(time, last.get((grid.series, name), time))
    chosen = []
    for grid in grids:
        attributes = {
            name: attribute
            for name, attribute in grid.attributes.items()
            if grid.time is None or grid.time == last[grid.series, name]
        }
        if attributes or grid.time is None or grid.time == last[grid.series, None]:
            chosen.append(replace(grid, attributes=attributes))
    return chosen, leading_time(chosen)


def leading_time(grids: Sequence[UniformGrid]) -> float | None:
    """Return the last time that has a vector, or else the last that has a field, or else any."""
    ranked = [
        (any(map(is_vector, grid.attributes.values())), bool(grid.attributes), grid.time)
        for grid in grids
        if grid.time is not None
    ]
    return max(ranked)[2] if ranked else None
