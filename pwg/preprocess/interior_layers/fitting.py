"""Fits the base mesh to as many interior layers as it can, and tells the user what was added."""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Floats
from pwg.case.case import Case
from pwg.element.legendre import dofs_per_cell
from pwg.limits import MAX_BASE_CELLS
from pwg.mesh.build.grading import row_stride
from pwg.mesh.cutting.along_curve import Uncuttable
from pwg.mesh.geometry.sides import position
from pwg.monitor import Findings
from pwg.phrases import counted
from pwg.preprocess.initial_degree import expected_degree, first_degree
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.layers import Layer
from pwg.preprocess.interior_layers.rows import with_rows
from pwg.preprocess.interior_layers.streamlines import Streamline
from pwg.preprocess.interior_layers.stretches import Stretch, thin_stretches
from pwg.problem.layout.layout import Layout

_MAX_STRETCHES = 16
"""The most stretches of layers that get rows."""
_MAX_FAILURES = 4
"""After the cut has failed at this many places, a further failure drops its whole stretch."""
_MAX_DOFS_FILL = 0.7
"""The fraction of `adapt.max_dofs` that the first level may fill with rows. Empirical."""
_MAX_LISTED = 4
"""The most layers that a note lists."""
_CONSEQUENCE = "The run goes on with square cells there, and may need many of them."


def fit_interior_layers(
    case: Case, layout: Layout, layers: Sequence[Layer], findings: Findings
) -> Layout:
    """Return the layout on a mesh with rows along those of the layers that it does not resolve."""
    if case.mesh.layers != "auto" or not layers:
        return layout
    flow, refine, stretches = Flow(layout), case.mesh.refine, list[Stretch]()
    for layer in layers:
        stretches += [*thin_stretches(flow, layer, layer.line, refine, stretches)]
    _note_left_out(stretches[_MAX_STRETCHES:], f"at most {_MAX_STRETCHES} get them", findings)
    stretches, failures = stretches[:_MAX_STRETCHES], 0
    stride = row_stride(expected_degree(case), case.adapt.relative_tolerance)
    while stretches:
        try:
            graded = with_rows(layout, stretches, stride)
        except Uncuttable as failure:
            place, failures = failure.place[:, None], failures + 1
            index = int(np.argmin([each.distances(place) for each in stretches]))
            failed = stretches.pop(index)
            findings.note(
                f"The layer from {_origin_of(failed)} gets no thin cells near {position(place)}, "
                f"since the mesh cannot be cut along it there. {_CONSEQUENCE}"
            )
            for line in _apart_from(failed, place) if failures <= _MAX_FAILURES else ():
                stretches[index:index] = thin_stretches(flow, failed.layer, line, refine)
            continue
        if _has_room(case, graded):
            findings.note(
                f"Thin cells were added along {counted(len(stretches), 'streamline')}, "
                f"{len(layout.mesh.cells):,} base cells becoming {len(graded.mesh.cells):,}: "
                f"{_listed(stretches)}."
            )
            return graded
        kept = len(stretches) // 2
        _note_left_out(stretches[kept:], "adapt.max_dofs leaves no room for them", findings)
        stretches = stretches[:kept]
    return layout


def _apart_from(stretch: Stretch, place: Floats) -> tuple[Streamline, Streamline]:
    """Return the parts of a stretch that lie half a cell or more before a place, and after it."""
    line = stretch.line
    beyond = line.stations - line.stations[np.hypot(*(line.points - place)).argmin()]
    return line[beyond < -stretch.cell_width / 2], line[beyond > stretch.cell_width / 2]


def _has_room(case: Case, layout: Layout) -> bool:
    """Return whether the first level on this base mesh leaves room for refinement."""
    cells = len(layout.mesh.cells) * 4**case.mesh.refine
    dofs = cells * dofs_per_cell(first_degree(case, cells))
    is_within_dofs = dofs <= _MAX_DOFS_FILL * (case.adapt.max_dofs or np.inf)
    return is_within_dofs and len(layout.mesh.cells) <= MAX_BASE_CELLS


def _note_left_out(stretches: Sequence[Stretch], cause: str, findings: Findings) -> None:
    if stretches:
        findings.note(
            f"No thin cells were added along {counted(len(stretches), 'streamline')}, since "
            f"{cause}: {_listed(stretches)}. {_CONSEQUENCE}"
        )


def _listed(stretches: Sequence[Stretch]) -> str:
    """Return the origins and widths of the first few stretches, in words."""
    parts = [f"from {_origin_of(each)}, {each.width:.2g} wide" for each in stretches[:_MAX_LISTED]]
    more = len(stretches) - _MAX_LISTED
    return "; ".join(parts) + (f"; and {more} more" if more > 0 else "")


def _origin_of(stretch: Stretch) -> str:
    """Return what starts a layer and where, without digits far below the layer's width."""
    origin = stretch.layer.origin
    return f"{origin.cause} at {position(origin.point.round(1 - int(np.log10(stretch.width))))}"
