"""Chooses the reader for an OpenFOAM case, a VTK file or an XDMF file."""

from pathlib import Path

from pwg.errors import InputError
from pwg.flows.formats.vtk_files import read_vtk
from pwg.flows.formats.xdmf.reader import read_xdmf
from pwg.flows.grid import Grid
from pwg.flows.openfoam.case import read_case

_OPENFOAM_ENDINGS = (".foam", ".openfoam")
_XDMF_ENDINGS = (".xdmf", ".xmf", ".xdmf2", ".xmf2", ".xdmf3", ".xmf3")
_VTK_ENDINGS = (
    *(".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts", ".vtkhdf", ".hdf"),
    *(".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts"),
    *(".vtm", ".vtmb", ".vtpd", ".vtpc", ".pvd", ".series"),
)


def has_cells(path: Path) -> bool:
    """Return whether a file is for `read_grid` by its ending. It may still hold only points."""
    return path.suffix.lower() in _OPENFOAM_ENDINGS + _XDMF_ENDINGS + _VTK_ENDINGS


def read_grid(path: Path, time: float | None, region: str | None = None) -> Grid:
    """Return a file's mesh and fields at `time`, or else at its last time.

    With a `region`, only the block, mesh or tagged cells of that name are read.
    """
    ending = path.suffix.lower()
    if not path.is_file():
        is_case = ending in _OPENFOAM_ENDINGS
        advice = "; an empty file of that name in the case's folder will do" if is_case else ""
        raise InputError(f"{path}: there is no such file{advice}")
    if ending in _OPENFOAM_ENDINGS:
        return read_case(path, time, region)
    try:
        return (read_xdmf if ending in _XDMF_ENDINGS else read_vtk)(path, time, region)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        # The readers name the common faults. A damaged file can break any other assumption too.
        raise InputError(
            f"{path}: it is damaged, or not laid out as its format requires ({error}). Write it "
            "again, or open it in ParaView and save the data as a .vtu file"
        ) from error
