"""Reads an OpenFOAM case through VTK's reader."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pwg.errors import InputError
from pwg.flows.formats.blocks import assemble
from pwg.flows.formats.times import chosen_time
from pwg.flows.formats.vtk_datasets import _block, _errors_raised, _leaves, _new_reader, _time_steps
from pwg.flows.grid import Grid


def read_case(path: Path, wanted: float | None, region: str | None) -> Grid:
    """Return the case at the time wanted, or else at its last time."""
    _new_reader(path, "legacy")
    from vtkmodules import vtkIOGeometry

    reader: Any = vtkIOGeometry.vtkOpenFOAMReader()
    with _errors_raised(path):
        reader.SetFileName(str(path))
        reader.CreateCellToPointOff()
        reader.UpdateInformation()
        for index in range(reader.GetNumberOfPatchArrays()):
            name = reader.GetPatchArrayName(index)
            reader.SetPatchArrayStatus(name, int(not name.startswith("group/")))
        time = chosen_time(path, _time_steps(reader), wanted)
        names = [folder.name for folder in path.with_name("processor0").glob("*")]
        times = [float(name) for name in names if re.fullmatch(r"[\d.]+(e[-+]\d+)?", name)]
        if wanted is None and max(times, default=0) > (time or 0):
            raise InputError(
                f"{path}: its last results are in processor*; run reconstructPar first"
            )
        reader.UpdateTimeStep(time or 0.0)
    blocks = [_block(path, *leaf, "") for leaf in _leaves(reader.GetOutputDataObject(0), ())]
    return replace(assemble(path, blocks, region), time=time)
