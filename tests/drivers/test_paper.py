"""The paper's drivers, as users start them."""

import json
import re
import shutil
import tomllib

import matplotlib.image
import numpy as np
import pytest

import pwg
from common.bundled import example
from tests.support.launch import ROOT, launch
from verification import claims
from verification.runs import RUNS, experiment
from verification.study import Study

PAPER = ROOT / "drivers/paper.py"


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The quick set, on 2 ranks, with its tables written into a copy of the manual's page."""
    folder = tmp_path_factory.mktemp("paper")
    shutil.copy(ROOT / "docs/verification.md", folder / "page.md")
    done = launch(2, [PAPER, "--quick", "--page", "page.md"], cwd=folder, timeout=170)
    assert done.returncode == 0, done.stderr
    return Study(folder / "paper-quick.out", is_quick=True)


def test_the_page_gets_every_table_and_no_verdict(quick):
    page = (quick.out.parent / "page.md").read_text()
    blocks = re.findall(r"<!-- begin \S+ -->(.*?)<!-- end", page, re.DOTALL)
    tables = (quick.out / "tables.md").read_text()
    assert len(blocks) == tables.count("## ") > 0
    assert all(block.strip() in tables for block in blocks)
    assert "not judged" in tables
    assert not re.search(r"holds|fails|\bnan\b|\binf\b", tables)


def test_the_tables_hold_what_the_solver_gives(quick):
    last = pwg.solve(example("boundary_layer", {"parameters.eps": 0.1, "adapt.levels": 2}))
    row = next(
        line for line in claims.upper_bound(quick).splitlines() if re.match(r"\| 1e-1 \| 3", line)
    )
    assert float(row.split("|")[4]) == pytest.approx(last.effectivity, abs=0.006)


def test_the_figures_are_those_of_the_manual(quick):
    figures = sorted((quick.out.parent / "images").iterdir())
    assert len(figures) == 4
    for file in figures:
        assert matplotlib.image.imread(file).std() > 0.05
        assert (ROOT / "docs/images" / file.name).exists()


def test_a_uniform_mesh_is_not_crowded(quick, monkeypatch):
    monkeypatch.setattr(claims, "experiment", lambda *_: experiment("smooth", 1, 3))
    rows = claims.extra_depth(Study(quick.out, is_quick=False)).splitlines()[2:]
    assert len(rows) == 7
    assert all("fails" in row for row in rows)


def test_only_unfinished_runs_are_run_again(quick, tmp_path):
    study = Study(shutil.copytree(quick.out, tmp_path / "copy"), is_quick=True)
    lost, unfinished, kept = (experiment("smooth", 1, k) for k in (1, 2, 3))
    shutil.rmtree(study.folder(lost))
    (study.folder(unfinished) / "summary.json").write_text(json.dumps({"status": "interrupted"}))
    shutil.rmtree(study.folder(RUNS[0]))
    arguments = ["--quick", "--out", study.out, "--only", "smooth-eps1-*-sharma"]
    done = launch(None, [PAPER, *arguments])
    assert done.returncode == 0, done.stderr
    assert f"wait for 1 more of the {len(RUNS)}" in done.stdout
    assert re.findall(r"(\S+): done before", done.stdout) == [kept.name]
    assert all(study.is_done(run) for run in (lost, unfinished, kept))
    assert study.history(unfinished)["level"].tolist() == [0, 1]


def test_a_quick_run_does_not_pass_for_a_full_one(quick):
    assert quick.is_done(RUNS[0])
    assert not Study(quick.out, is_quick=False).is_done(RUNS[0])


@pytest.mark.parametrize(
    ("claim", "power", "effectivity", "holding"),
    [
        (claims.upper_bound, -1, 1.1, 6),
        (claims.upper_bound, -1, 0.9, 0),
        (claims.rates, -1.5, 2, 6),
        (claims.rates, -1, 2, 3),
        (claims.rates, -0.8, 2, 0),
        (claims.against_uniform, -1, 2, 1),
    ],
)
def test_verdicts_follow_the_figures(claim, power, effectivity, holding, monkeypatch, tmp_path):
    dofs = np.geomspace(1e3, 1e6, 6)
    history = dict.fromkeys(("error_energy", "error_bound"), dofs**power)
    history |= {"dofs": dofs, "estimator": effectivity * dofs**power}
    history["effectivity"] = np.full(6, effectivity)
    monkeypatch.setattr(Study, "history", lambda *_: history)
    assert claim(Study(tmp_path, is_quick=False)).count("holds") == holding


@pytest.mark.parametrize("name", ["boundary_layer", "internal_layer"])
def test_one_experiment_takes_its_options(name, tmp_path):
    options = ["--eps", "0.05", "--degree", "1", "--levels", "1"]
    done = launch(None, [ROOT / f"drivers/{name}.py", *options], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (out,) = tmp_path.iterdir()
    wanted = example(name, {"parameters.eps": 0.05, "method.degree": 1, "adapt.levels": 1})
    assert tomllib.loads((out / "case.toml").read_text()) == tomllib.loads(wanted.to_toml())
    assert (out / "mesh.png").exists()


@pytest.mark.parametrize(
    ("ranks", "arguments", "cause"),
    [
        (2, ["paper.py", "--only", "hemkr"], "no run matches"),
        (None, ["paper.py", "--page", "missing.md"], "cannot read missing.md"),
        (None, ["boundary_layer.py", "--degree", "9"], "method.degree"),
    ],
)
def test_bad_options_get_one_message(ranks, arguments, cause, tmp_path):
    done = launch(ranks, [ROOT / "drivers" / arguments[0], *arguments[1:]], cwd=tmp_path)
    assert (done.returncode, done.stderr.count(cause)) == (2, 1)
    assert "Traceback" not in done.stderr
    assert not any(tmp_path.iterdir())
