"""What OpenFOAM's own programs write of one flow is read as that flow."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from pwg import InputError
from pwg.flows.grid import BoundaryKind
from pwg.flows.openfoam.case import read_case
from pwg.flows.section import Section
from pwg.mesh.geometry.sides import Sides
from tests.support.launch import ROOT
from tests.support.tools import require

BLOCK = """
vertices ((0 0 0) (4 0 0) (4 1 0) (0 1 0) (0 0 1) (4 0 1) (4 1 1) (0 1 1));
blocks (hex (0 1 2 3 4 5 6 7) (8 4 1) simpleGrading (1 1 1));
boundary (
    inlet { type patch; faces ((0 4 7 3)); }
    outlet { type patch; faces ((1 2 6 5)); }
    walls { type wall; faces ((0 1 5 4) (3 7 6 2)); }
    sides { type empty; faces ((0 3 2 1) (4 5 6 7)); }
);
"""
CYCLIC = BLOCK.replace("patch;", "cyclic; neighbourPatch outlet;", 1).replace(
    "patch;", "cyclic; neighbourPatch inlet;"
)
CENTRES = np.array([[x, y] for y in np.arange(0.125, 1, 0.25) for x in np.arange(0.25, 4, 0.5)])


def velocity(points):
    return np.stack([1 + points[:, 0], points[:, 1]], axis=1)


def foam(folder, *command):
    require(command[0])
    variables = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
    subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True, timeout=60)


def write(path, body, kind="dictionary"):
    path.parent.mkdir(exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n"
    path.write_text(header + body)


def channel(folder, blocks=BLOCK, form="ascii"):
    shutil.copytree(ROOT / "docs/rib/system", folder / "system")
    control = folder / "system/controlDict"
    settings = "writeFormat ascii; writeCompression on;" if form == "gz" else f"writeFormat {form};"
    control.write_text(f"{control.read_text()}\n{settings} startFrom latestTime;")
    write(folder / "system/blockMeshDict", blocks)
    foam(folder, "blockMesh")
    values = " ".join(f"({u} {v} 0)" for u, v in velocity(CENTRES))
    ends = "cyclic" if blocks == CYCLIC else "zeroGradient"
    body = f"""dimensions [0 1 -1 0 0 0 0]; internalField nonuniform List<vector> 32({values});
    boundaryField {{ ".*let" {{ type {ends}; }} walls {{ type noSlip; }} }}"""
    write(
        folder / "5/U",
        body.replace('".*let"', f"inlet {{ type {ends}; }} outlet"),
        "volVectorField",
    )
    (folder / "a.foam").touch()
    return folder / "a.foam"


def decompose(folder, *options):
    body = "numberOfSubdomains 4; method simple; simpleCoeffs { n (2 2 1); delta 0.001; }"
    write(folder / "system/decomposeParDict", body)
    foam(folder, "decomposePar", *options)


def section_of(path, region=None):
    return Section(path, read_case(path, None, region))


def length(mesh, flags):
    return Sides.flagged(mesh, flags).length.sum()


def assert_is_the_channel(section):
    mesh, kinds = section.base[0], section.side_kinds("U")
    assert len(section.cells) == 32
    assert section.grid.cell_data["U"][:, :2] == pytest.approx(velocity(section.centres))
    assert length(mesh, mesh.across < 0) == pytest.approx(10)
    assert length(mesh, kinds == BoundaryKind.NO_SLIP) == pytest.approx(8)


@pytest.mark.parametrize("form", ["ascii", "binary", "gz"])
@pytest.mark.parametrize("handler", ["uncollated", "collated"])
def test_a_decomposed_case_is_joined(tmp_path, form, handler):
    path = channel(tmp_path, form=form)
    decompose(tmp_path, "-fileHandler", handler)
    whole = section_of(path)
    assert_is_the_channel(whole)
    assert not whole.grid.notes

    (tmp_path / "5").rename(tmp_path / "0")
    for file in tmp_path.glob("processor*/constant/polyMesh/*Addressing*"):
        file.unlink()
    joined = section_of(path)
    assert_is_the_channel(joined)
    assert joined.grid.time == 5
    assert "its 4 processors" in joined.grid.notes[0]
    assert sorted(joined.base[0].side_groups) == ["inlet", "outlet", "walls"]


def test_a_missing_processor_or_file_is_refused(tmp_path):
    path = channel(tmp_path)
    decompose(tmp_path)
    shutil.rmtree(tmp_path / "5")
    (tmp_path / "processor2/5/U").unlink()
    with pytest.raises(InputError, match="processor2/5/U is missing"):
        read_case(path, None, None).cell_data["U"]
    shutil.rmtree(tmp_path / "processor3")
    with pytest.raises(InputError, match="neighbour that is missing"):
        read_case(path, None, None)


def test_a_cyclic_pair_may_lie_on_different_processors(tmp_path):
    path = channel(tmp_path, CYCLIC)
    decompose(tmp_path)
    shutil.rmtree(tmp_path / "5")
    section = section_of(path)
    mesh = section.base[0]
    for name in ("inlet", "outlet"):
        flags = mesh.side_groups[name]
        heights = Sides.flagged(mesh, flags).midpoints()[1]
        assert section.on_patches("U")[flags] == pytest.approx(np.c_[4 * [3], heights])
        assert (section.side_kinds("U")[flags] == BoundaryKind.CYCLIC).all()


def choose_cells(folder, box, more=""):
    cells = f"{{ name c; type cellSet; action new; source boxToCell; box {box}; }}"
    write(folder / "system/topoSetDict", f"actions ({cells} {more});")
    foam(folder, "topoSet")


def split(folder):
    path = channel(folder)
    zone = "{ name air; type cellZoneSet; action new; source setToCellZone; set c; }"
    choose_cells(folder, "(0 0 0) (1 1 1)", zone)
    foam(folder, "splitMeshRegions", "-cellZones", "-overwrite")
    (other,) = {each.parent.name for each in folder.glob("constant/*/polyMesh")} - {"air"}
    shutil.rmtree(folder / "constant/polyMesh")
    return path, other


def test_regions_are_joined_or_chosen(tmp_path):
    path, other = split(tmp_path)
    section = section_of(path)
    assert_is_the_channel(section)
    mesh = section.base[0]
    assert (mesh.cell_groups["air"] == (mesh.vertices[mesh.cells, 0].mean(axis=1) < 1)).all()
    assert (mesh.across[mesh.side_groups[f"air_to_{other}"]] >= 0).all()
    assert len(section_of(path, "air").cells) == 8

    (tmp_path / "5" / other / "U").unlink()
    grid = read_case(path, None, None)
    assert list(np.flatnonzero(np.isnan(grid.cell_data["U"][:, 0]))) == list(grid.regions[other])
    assert grid.patch_kinds["U"]["walls"] == BoundaryKind.NO_SLIP


def test_regions_that_do_not_meet_are_named(tmp_path):
    path, other = split(tmp_path)
    foam(tmp_path, "transformPoints", "-region", "air", "-translate", "(0 0.1 0)")
    with pytest.raises(InputError, match=f"regions air, {other} .* Choose one with `region`"):
        read_case(path, None, None)


def test_a_refined_mesh_is_conforming(tmp_path):
    path = channel(tmp_path)
    shutil.rmtree(tmp_path / "5")
    choose_cells(tmp_path, "(1 0 0) (3 0.5 1)")
    body = """set c; coordinateSystem global; globalCoeffs { tan1 (1 0 0); tan2 (0 1 0); }
    directions (tan1 tan2); useHexTopology true; geometricCut false; writeMesh false;"""
    write(tmp_path / "system/refineMeshDict", body)
    foam(tmp_path, "refineMesh", "-overwrite")
    section = section_of(path)
    mesh = section.base[0]
    assert len(section.cells) == 56
    assert set(section.file_cells) == set(range(56))
    assert length(mesh, mesh.across < 0) == pytest.approx(10)
    assert length(mesh, mesh.side_groups["walls"]) == pytest.approx(8)


def test_a_baffle_is_a_slit_with_two_names(tmp_path):
    path = channel(tmp_path)
    body = """internalFacesOnly true; noFields true; baffles { plate {
        type searchableSurface; surface searchablePlate; origin (2 0.25 -1); span (0 0.5 3);
        patches { master { name a; type wall; } slave { name b; type wall; } } } }"""
    write(tmp_path / "system/createBafflesDict", body)
    foam(tmp_path, "createBaffles", "-overwrite")
    mesh = section_of(path).base[0]
    assert length(mesh, mesh.across < 0) == pytest.approx(11)
    assert [length(mesh, mesh.side_groups[name]) for name in "ab"] == pytest.approx([0.5, 0.5])
    assert not (mesh.side_groups["a"] & mesh.side_groups["b"]).any()


@pytest.mark.parametrize("counts", ["8 4 2", "2 2 2"])
def test_a_3d_case_is_refused(tmp_path, counts):
    with pytest.raises(InputError, match="the mesh is 3D"):
        section_of(channel(tmp_path, re.sub("8 4 1", counts, BLOCK)))
