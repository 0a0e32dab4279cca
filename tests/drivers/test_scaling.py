"""The scaling drivers: their sizes, their counts and their report."""

import json
import os

import pytest

import pwg
from scalability.program import sized_case
from scalability.report import efficiencies, read_series
from tests.support.launch import ROOT, launch

KNOWN_TRAFFIC = """
import json, pathlib
from scalability.traffic import Traffic
traffic = Traffic(pathlib.Path())
from mpi4py import MPI
from petsc4py import PETSc

world, vector = MPI.COMM_WORLD, PETSc.Vec().createMPI(10)
vector.set(1)
repeated = world.Send_init(bytes(100), 1 - world.rank)
before = traffic.read()
world.Allgather(bytes(1), bytearray(2))
vector.sum()
MPI.COMM_SELF.Barrier()
for _ in range(3):
    repeated.Start()
    world.Recv(bytearray(100))
    repeated.Wait()
if world.rank == 0:
    print(json.dumps([now - then for now, then in zip(traffic.read(), before)]))
"""


def driver(ranks, name, *args):
    return launch(ranks, [ROOT / "drivers" / name, *args])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A weak series, whose larger run is confined to one processor."""
    folder, allowed = tmp_path_factory.mktemp("study"), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        for ranks in (1, 3):
            options = ["--mesh", "adapted", "--eps", "1", "--unknowns", "4e4", "--out", folder]
            result = driver(ranks, "scaling.py", "weak", *options)
            assert result.returncode == 0, result.stderr
    finally:
        os.sched_setaffinity(0, allowed)
    return folder


def test_the_counter_sees_the_calls_of_python_and_of_petsc(study):
    result = launch(2, ["-c", KNOWN_TRAFFIC], cwd=study, env={"PYTHONPATH": ROOT / "drivers"})
    assert json.loads(result.stdout) == [2, 1, 3, 300], result.stderr


@pytest.mark.parametrize(("unknowns", "degree"), [(3e4, 1), (7e4, 3), (1.3e5, 1)])
def test_a_uniform_mesh_has_the_size_asked_for(unknowns, degree):
    case = sized_case(unknowns, "uniform", degree, 1e-3)
    assert pwg.solve(case).dofs == pytest.approx(unknowns, rel=0.04)


def test_a_weak_series_keeps_the_work_of_a_rank(study):
    ((one, three),) = read_series(study).values()
    assert (one["ranks"], three["ranks"]) == (1, 3)
    for run in (one, three):
        last = run["levels"][-1]
        assert last["dofs"] / run["ranks"] == pytest.approx(4e4, rel=0.1)
        assert last["cells"][2] < 1.05 * last["cells"][1]
        least, mean, most = last["seconds"]["solve"]
        assert 0 < least <= mean <= most
    assert three["levels"][-1]["iterations"] <= 1.5 * one["levels"][-1]["iterations"]
    assert three["levels"][-1]["traffic"]["solve"]["messages"][0] > 0


def test_an_oversubscribed_run_gets_no_efficiency(study, tmp_path):
    ((one, three),) = read_series(study).values()
    assert (one["oversubscribed"], three["oversubscribed"]) == (False, True)
    page = tmp_path / "page.md"
    page.write_text(f"<!-- begin {study.name} -->\n<!-- end {study.name} -->\n")
    result = driver(None, "scaling_report.py", study, "--page", page)
    assert "imbalance" in page.read_text() and "efficiency" not in page.read_text(), result.stderr
    assert "| oversubscribed |" in (study / "scaling.md").read_text()


def test_efficiency_is_the_rate_of_a_rank_against_the_smallest_timed_run():
    def run(ranks, dofs, seconds, cpu_share=1.0):
        times = {"seconds": seconds, "cpu_share": cpu_share, "oversubscribed": False}
        return {"ranks": ranks, "levels": [{"dofs": dofs}], **times}

    runs = [run(1, 100, 9, cpu_share=0.5), run(2, 200, 4), run(4, 400, 5), run(8, 200, 2)]
    assert efficiencies(runs) == pytest.approx({2: 1, 4: 0.8, 8: 0.5})


@pytest.mark.parametrize("content", [None, "{", '{"format": 99}'])
def test_a_folder_without_readable_runs_is_refused(tmp_path, content):
    if content:
        (tmp_path / "weak-on-1.json").write_text(content)
    with pytest.raises(ValueError, match="cannot read" if content else "holds no runs"):
        read_series(tmp_path)


def test_the_phases_are_stages_of_petscs_log(tmp_path):
    example = ROOT / "pwg/examples/smooth.toml"
    options = ["--set", "adapt.levels=1", "--out", tmp_path, "-log_view"]
    output = launch(2, ["-m", "pwg", "run", example, *options]).stdout
    stages = {
        part.partition("\n")[0].split(": ")[1]: part
        for part in output.split("--- Event Stage ")[:0:-1]
    }
    assert {"mesh", "assemble", "solve", "estimate", "mark", "output"} <= set(stages)
    assert "KSPSolve" in stages["solve"] and "KSPSolve" not in stages["assemble"]
