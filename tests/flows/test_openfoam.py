"""The manual's OpenFOAM case, against OpenFOAM's own scalar transport."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import pwg
from pwg.flows.formats.readers import read_grid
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
    carried_away = (
        1200 * heights @ (outlet.cell_data["U"][:, 0] * (outlet.cell_data["T"][:, 0] - 300))
    )
    assert -heat.value == pytest.approx(carried_away, rel=gap)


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


WEDGE = """\
FoamFile { version 2.0; format ascii; class dictionary; object blockMeshDict; }
scale 0.001;
vertices ((0 0 0) (100 0 0) (100 5 -0.2) (0 5 -0.2) (100 5 0.2) (0 5 0.2));
blocks (hex (0 1 2 3 0 1 4 5) (60 24 1) simpleGrading (1 1 1));
boundary (
    inlet { type patch; faces ((0 3 5 0)); }
    outlet { type patch; faces ((1 2 4 1)); }
    rib { type wall; faces ((3 2 4 5)); }
    front { type wedge; faces ((0 1 4 5)); }
    back { type wedge; faces ((0 1 2 3)); }
    axis { type empty; faces ((0 1 1 0)); }
);
"""


def test_a_wedge_is_a_pipe(tmp_path):
    require("blockMesh", "simpleFoam")
    pipe = shutil.copytree(ROOT / "docs/rib", tmp_path / "pipe")
    (pipe / "system/blockMeshDict").write_text(WEDGE)
    sides = "front { type wedge; } back { type wedge; } axis"
    for path in pipe.glob("0/*"):
        path.write_text(path.read_text().replace("frontAndBack", sides))
    foam(pipe, "blockMesh")
    foam(pipe, "simpleFoam")
    settings = {"method.degree": 3, "adapt.levels": 0, "boundary.rib.value": "300 + min(5e3*x, 50)"}
    case = pwg.Case.from_file(pipe / "rib.toml", settings)
    with pytest.raises(pwg.InputError, match=r"is a wedge.* Give mesh\.axis = .x."):
        last_step(case)

    solution = last_step(case.with_settings({"mesh.axis": "x"})).solution
    assert solution.flux("inlet") == pytest.approx(-1200 * 0.15 * np.pi * 25e-6 * 300, rel=1e-3)
    r = np.linspace(0, 0.00499999, 2001)
    u = solution(0.08 + 0 * r, r)
    bulk = np.average(u, weights=r * (r[-1] ** 2 - r**2))
    assert (u[-1] - u[-2]) / r[1] * 0.01 / (350 - bulk) == pytest.approx(3.657, rel=5e-3)  # Graetz
