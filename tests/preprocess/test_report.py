"""What `pwg check` says."""

import re

import pwg
from tests.support import meshes
from tests.support.problems import BOX, small_case


def rows(case):
    """Return the lines that `pwg check` prints, each split into its columns."""
    return [re.split(r"\s{2,}", line) for line in pwg.check(case).splitlines()]


def test_a_channel():
    boundary = {"left": {"value": 20}, "top": {"value": 80}, "default": {"flux": 0}}
    mesh = {"box": [[0, 0], [2, 1]], "cells": [4, 2], "refine": 1, "layers": "off"}
    found = rows(small_case(mesh, boundary, diffusion=0.01, velocity=[3, 0]))
    assert ["mesh", "box: 8 base cells; 32 after refine = 1"] in found
    assert ["Péclet number", "600 (largest speed × size ÷ least diffusion)"] in found
    assert ["on the cells", "75 to 75, along the flow"] in found
    assert ["range of u", "20 to 80 (maximum principle)"] in found
    assert ["left", "value 20", "2", "1", "in"] in found
    assert ["top", "value 80", "4", "2", "along"] in found
    assert ["right", "flux 0 (default)", "2", "1", "out"] in found
    assert "jump by 60 at (0, 1)" in found[-1][0]


def test_curved_walls_regions_and_inner_curves(tmp_path):
    ring = rows(small_case(meshes.annulus(tmp_path / "ring.msh")))
    assert ["inner", "value 0 (default)", "12", "6.283", "none"] in ring
    boundary = {"middle": {"value": 1}, "default": {"flux": 0}}
    halves = rows(small_case(meshes.two_regions(tmp_path / "halves.msh"), boundary))
    assert ["regions", "west (8 cells), east (8 cells)"] in halves
    assert ["middle", "value 1", "4", "1", "(inner curve)"] in halves


def test_layers_and_warnings_are_shown():
    text = pwg.check(small_case(BOX, diffusion=1e-6, velocity=[1, 1], reaction=-1))
    assert "Thin cells were added" in text
    assert "Warning: case: equation.reaction" in text
