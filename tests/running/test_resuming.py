"""A stored run outlives changes in how pwg builds its base mesh."""

from dataclasses import replace

import numpy as np
import pytest

import pwg
from pwg.mesh.geometry.base import BaseMesh
from pwg.preprocess import plain_mesh
from pwg.preprocess.mesh_fitting import fit_mesh
from pwg.running.resuming import _mesh_difference
from tests.support.runs import CASE, outcome, summary
from tests.support.solutions import ring


def renumbered(mesh):
    """Return the same mesh, numbered in reverse and with each cell starting at its next corner."""
    return BaseMesh(
        mesh.vertices[::-1],
        np.roll(len(mesh.vertices) - 1 - mesh.cells[::-1], -1, axis=1),
        mesh.midnode_offsets[::-1][:, [1, 2, 3, 0, 4]],
        {name: np.roll(flags[::-1], -1, axis=1) for name, flags in mesh.side_groups.items()},
        {name: flags[::-1] for name, flags in mesh.cell_groups.items()},
    )


def test_a_run_goes_on_with_its_own_layers_and_numbering(tmp_path, monkeypatch):
    # The `where` takes the whole last edge of the bottom, but not its parts in the layer.
    spot = {"where": "y < 1e-9 and x > 0.5 and x < 0.9", "value": 1}
    settings = {"parameters.eps": 1e-4, "mesh.layers": "auto", "boundary.spot": spot}
    case = pwg.Case.from_dict(CASE).with_settings({**settings, "adapt.levels": 2})
    pwg.run(case, tmp_path / "whole")
    first = pwg.run(case.with_settings({"adapt.levels": 0}), tmp_path / "parts").last
    assert first.cells > 16
    box_mesh = plain_mesh.box_mesh
    monkeypatch.setattr(plain_mesh, "box_mesh", lambda *grid: renumbered(box_mesh(*grid)))
    monkeypatch.setattr(fit_mesh, "fit_layers", lambda case, layout, *_: layout)
    pwg.run(case, tmp_path / "parts", resume=True)
    assert outcome(tmp_path / "parts") == pytest.approx(outcome(tmp_path / "whole"), rel=1e-6)
    parts, whole = summary(tmp_path / "parts"), summary(tmp_path / "whole")
    assert parts["flux"] == pytest.approx(whole["flux"], abs=1e-8)
    assert parts["last"]["eta_jumps"] == pytest.approx(whole["last"]["eta_jumps"], rel=1e-6)
    assert parts["notes"] == whole["notes"]


def test_meshes_are_compared_by_shape_and_groups():
    mesh = ring()
    assert _mesh_difference(mesh, renumbered(mesh)) is None
    assert "vertices" in _mesh_difference(mesh, replace(mesh, vertices=mesh.vertices + 1e-12))
    assert "curved" in _mesh_difference(
        mesh, replace(mesh, midnode_offsets=0.999 * mesh.midnode_offsets)
    )
    even = replace(mesh, cell_groups={"odd": ~mesh.cell_groups["odd"]})
    assert _mesh_difference(mesh, even) == "these groups have changed: odd"
    assert _mesh_difference(mesh, replace(mesh, side_groups={})).endswith("hole/wall")
