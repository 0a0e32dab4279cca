"""Cuts the base mesh along the case's lines, each of which becomes a group of sides."""

from dataclasses import replace

from pwg.case.case import Case
from pwg.errors import InputError
from pwg.mesh.geometry.sides import position
from pwg.problem.layout.layout import Layout


def cut_along_lines(case: Case, layout: Layout) -> Layout:
    """Return the layout on a mesh that has edges along every line."""
    for line in case.lines.values():
        from pwg.mesh.cutting.along_curve import cut_along
        from pwg.mesh.cutting.curves import Segment

        if line.name in layout.mesh.side_groups:
            raise InputError(f'{line.label}: the mesh has a curve called "{line.name}"; rename one')
        cut, on_left = cut_along(line.label, layout.mesh, Segment(line.start, line.end))
        # The second call finds the edges in place, and flags their other sides.
        again, on_right = cut_along(line.label, cut.mesh, Segment(line.end, line.start))
        layout, flags = layout.on(cut).on(again), again.inherit(on_left, False) | on_right
        if not flags.any():
            low, high = layout.mesh.vertices.min(axis=0), layout.mesh.vertices.max(axis=0)
            raise InputError(
                f"{line.label}: it does not pass through the domain, which lies between "
                f"{position(low)} and {position(high)}"
            )
        groups = {**layout.mesh.side_groups, line.name: flags}
        layout = replace(layout, mesh=replace(layout.mesh, side_groups=groups))
    return layout
