"""The program in processes of its own: ranks, PETSc's options, pipes."""

import json
import re
import subprocess

import pytest

from pwg.cli.petsc_options import split_petsc_options
from tests.support.launch import finish, launch, start


def on_ranks(ranks, line, **options):
    return launch(ranks, ["-m", "pwg", *line.split()], **options)


@pytest.mark.parametrize(
    ("line", "ours", "theirs"),
    [
        ("a.toml -ksp_monitor --force", "a.toml --force", "-ksp_monitor"),
        ("-log_view a.toml", "a.toml", "-log_view"),
        ("-shift -1e-3 a --out b", "a --out b", "-shift -1e-3"),
        ("a -ksp_rtol=1e-9 -ksp_view :b.txt -h", "a -h", "-ksp_rtol 1e-9 -ksp_view :b.txt"),
        ("-log_view -- -a.toml", "-- -a.toml", "-log_view"),
    ],
)
def test_options_with_one_dash_are_told_from_ours(line, ours, theirs):
    assert split_petsc_options(line.split()) == (ours.split(), theirs.split())


def test_petsc_gets_its_options_and_unused_ones_are_named_once(folder):
    options = "-ksp_type bcgs -ksp_view -log_view :log.txt -ksp_monitr"
    result = on_ranks(2, f"run ramp.toml {options}")
    assert result.returncode == 0, result.stderr
    assert "type: bcgs" in result.stdout
    assert "with 2 process" in (folder / "log.txt").read_text()
    assert re.findall(r"Option left: name:(\S+)", result.stdout + result.stderr) == ["-ksp_monitr"]
    assert json.loads((folder / "ramp.out/summary.json").read_text())["ranks"] == 2

    probed = on_ranks(3, "probe ramp.out --at -0.5,1")
    header, row = probed.stdout.splitlines()
    assert (header, float(row.split(",")[2])) == ("x,y,u", pytest.approx(1.5))


@pytest.mark.parametrize(
    ("ranks", "line", "message"),
    [
        (3, "run", "required: CASE.toml"),
        (2, "check ramp.toml --set equation.diffusion=x", "must be positive"),
        (3, "run ramp.toml --set boundary.lft.value=0 -ksp_view", "boundary.lft"),
        (2, "run ramp.toml -ksp_type nonsense", "PETSc refuses `-ksp_type nonsense`"),
        (None, "run ramp.toml -options_file none", "-options_file: there is no file none"),
    ],
)
def test_bad_input_gets_one_message_on_any_number_of_ranks(folder, ranks, line, message):
    result = on_ranks(ranks, line)
    assert result.returncode == 2, result.stderr
    assert result.stderr.count("pwg: error") == result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr
    assert "WARNING" not in result.stdout


def test_one_rank_writes_an_example(folder):
    result = on_ranks(2, "example two_layers")
    assert result.returncode == 0
    assert result.stdout.splitlines()[:-1] == ["Wrote two_layers.toml", "Wrote two_layers.msh"]


def test_output_that_cannot_be_written(folder):
    with open("/dev/full", "w") as full:
        result = finish(start(None, ["-m", "pwg", "example"], stdout=full))
    assert result.returncode == 1
    assert result.stderr == "pwg: error: cannot write to standard output: No space left on device\n"


def test_a_run_outlives_its_reader(folder):
    with subprocess.Popen(["true"], stdin=subprocess.PIPE) as reader:
        result = finish(start(None, ["-m", "pwg", "run", "ramp.toml"], stdout=reader.stdin))
    assert (result.returncode, result.stderr) == (0, "")
    assert (folder / "ramp.out/solution.vtkhdf").exists()


def test_a_terminal_that_knows_only_ascii(folder):
    result = on_ranks(None, "check ramp.toml", env={"PYTHONIOENCODING": "ascii"})
    assert (result.returncode, result.stderr) == (0, "")
    assert "clet number" in result.stdout
