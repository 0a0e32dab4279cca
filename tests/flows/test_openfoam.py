"""The manual's OpenFOAM case, against OpenFOAM's own scalar transport."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import pwg
from pwg.flows.readers import read_grid
from tests.support.launch import ROOT
from tests.support.solving import last_step
from tests.support.tools import require


def foam(folder, *command):
    variables = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
    subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True, timeout=100)


def solved_flow(folder, fineness=1):
    require("blockMesh", "simpleFoam", "scalarTransportFoam", "foamToVTK")
    folder = shutil.copytree(ROOT / "docs/rib", folder / "rib")
    blocks = folder / "system/blockMeshDict"
    counts = r"\d+(?=( \d+)? 1\) simpleGrading)"
    blocks.write_text(re.sub(counts, lambda n: str(fineness * int(n[0])), blocks.read_text()))
    foam(folder, "blockMesh")
    foam(folder, "simpleFoam")
    return folder


@pytest.mark.parametrize(
    ("fineness", "settings", "gap"),
    [(1, {}, 0.02), (2, {"method.degree": 3, "adapt.levels": 3}, 0.007)],
)
def test_the_heat_nears_that_of_scalar_transport_foam(tmp_path, fineness, settings, gap):
    """OpenFOAM's own error is the larger part of the gap."""
    rib = solved_flow(tmp_path, fineness)
    heat = last_step(pwg.Case.from_file(rib / "rib.toml", settings)).quantities["heat"]
    assert heat.error <= 1e-3 * abs(heat.value)

    (last,) = rib.glob("[1-9]*")
    shutil.copy(rib / "0/T", last)
    foam(rib, "scalarTransportFoam")
    outlet = read_grid(rib / "rib.foam", None).patches["outlet"]
    heights = np.ptp(outlet.points[outlet.connectivity, 1].reshape(-1, 4), axis=1)
    carried = 1200 * heights @ (outlet.cell_data["U"][:, 0] * (outlet.cell_data["T"][:, 0] - 300))
    assert -heat.value == pytest.approx(carried, rel=gap)


def test_the_export_gives_what_the_case_gives(tmp_path):
    rib = solved_flow(tmp_path)
    foam(rib, "foamToVTK", "-latestTime")
    (export,) = rib.glob("VTK/*.vtm")
    coarse = {"method.degree": 1, "adapt.levels": 0}
    files = {"mesh.file": str(export), "equation.velocity.file": str(export)}
    native, exported = (
        last_step(pwg.Case.from_file(rib / "rib.toml", coarse | each)).solution.flux("rib")
        for each in ({}, files)
    )
    assert exported == pytest.approx(native, rel=1e-4)
