"""What each command does with good input."""

import ast
import io
import json
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pwg
from tests.case.samples import EXAMPLES

CURVED = ("--set", "equation.exact=exp(x)*sin(y)")


def summary(folder="ramp.out"):
    return json.loads(Path(folder, "summary.json").read_text())


def table(result):
    assert result.stdout.startswith("x,y,u\n")
    return np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize("command", ["run", "check", "example", "plot", "probe", "doctor"])
def test_help(program, command):
    assert f"    {command} " in program("--help").stdout
    result = program(command, "-h")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith(f"usage: pwg {command}")


def test_version(program):
    assert program("--version").stdout == f"pwg {pwg.__version__}\n"


def test_results_go_to_the_working_folder_under_the_name_of_the_case(program, folder):
    (folder / "my cases").mkdir()
    (folder / "ramp.toml").rename("my cases/ramp 1.5.toml")
    assert program("run", "my cases/ramp 1.5.toml").returncode == 0
    assert summary("ramp 1.5.out")["flux"]["top"] == pytest.approx(-4)


def test_settings_are_toml_or_else_text_and_the_saved_case_repeats_the_run(program):
    settings = [
        "method.degree=5",
        "method.degree = 3",
        "method.stabilizer=lin",
        "mesh.cells=[3, 2]",
        "parameters.slope=−1/4",
        "equation.reaction=x >= 0",
        "equation.velocity=[max(x, y)/9, 0]",
        "boundary.top={robin = {coefficient = 1, value = 'x == y'}}",
        "adapt.walltime=01:30:00",
    ]
    words = [word for each in settings for word in ("--set", each)]
    assert program("run", "ramp.toml", *words).returncode == 0
    saved = tomllib.loads(Path("ramp.out/case.toml").read_text("utf-8"))
    assert saved["method"] == {"degree": 3, "stabilizer": "lin"}
    assert saved["equation"]["reaction"] == "x >= 0"
    assert saved["equation"]["velocity"] == ["max(x, y)/9", 0]
    assert saved["adapt"]["walltime"] == "01:30:00"
    assert program("run", "ramp.out/case.toml", "--out", "again").returncode == 0
    assert summary("again")["flux"] == pytest.approx(summary()["flux"], rel=1e-12)


def test_a_mesh_named_on_the_command_line_is_relative_to_the_working_folder(program, folder):
    program("example", "two_layers", "--out", "cases")
    (folder / "cases/two_layers.msh").rename("other.msh")
    assert program("check", "cases/two_layers.toml", "--set", "mesh.file=other.msh").returncode == 0


@pytest.mark.parametrize(
    ("settings", "status", "exit_status"),
    [
        ([], "levels", 0),
        (["adapt.tolerance=10"], "converged", 0),
        (["adapt.tolerance=1e-9"], "levels", 4),
        (["adapt.levels=9", "adapt.max_dofs=100"], "max_dofs", 0),
        (["adapt.levels=9", "adapt.max_dofs=100", "adapt.relative_tolerance=1e-9"], "max_dofs", 4),
        (["adapt.levels=9", "adapt.walltime=0.000001s"], "interrupted", 3),
    ],
)
def test_exit_statuses(program, settings, status, exit_status):
    result = program("run", "ramp.toml", *CURVED, *(f"--set={each}" for each in settings))
    assert (result.returncode, summary()["status"]) == (exit_status, status)


def test_results_are_kept_unless_forced_or_resumed(program):
    program("run", "ramp.toml", *CURVED)
    refused = program("run", "ramp.toml")
    assert refused.returncode == 2
    assert "--force" in refused.stderr
    assert program("run", "ramp.toml", *CURVED, "--resume", "--set=adapt.levels=1").returncode == 0
    assert summary()["last"]["level"] == 1
    assert program("run", "ramp.toml", "--force").returncode == 0
    assert summary()["last"]["level"] == 0


def test_probing(program):
    program("run", "ramp.toml")
    points = ["--at", "-0.5,0.2", "-.5,-1", "(1, 1)", "--at=−1e-1,0"]
    result = program("probe", *points, "ramp.out", "--line", "-1,-1:1,0", "--points", 3)
    x, y, u = table(result).T
    assert x.tolist() == [-0.5, -0.5, 1, -0.1, -1, 0, 1]
    assert y.tolist() == [0.2, -1, 1, 0, -1, -0.5, 0]
    assert_allclose(u, x + 2 * y, atol=1e-8)
    assert len(table(program("probe", "ramp.out", "--line", "0,0:1,1"))) == 101


def test_probing_outside_the_domain(program):
    program("run", "ramp.toml")
    partly = program("probe", "ramp.out", "--line", "0,0:2,0", "--points", 3)
    assert partly.returncode == 0
    assert_allclose(table(partly)[:, 2], [0, 1, np.nan], atol=1e-8)
    assert "warning: the point (2.0, 0.0) is outside the domain" in partly.stderr
    for words in (["--at", "0,0", "2,0"], ["--line", "2,0:3,0"]):
        result = program("probe", "ramp.out", *words)
        assert result.returncode == 2
        assert "error: the point (2.0, 0.0) is outside the domain" in result.stderr


def test_plot_names_its_pictures(program):
    program("run", "ramp.toml", *CURVED)
    result = program("plot", "ramp.out", "--zoom", "-1,-1:0,0", "--out", "pictures")
    assert result.returncode == 0
    named = sorted(map(Path, result.stdout.splitlines()))
    assert named == sorted(Path("pictures").glob("*.png"))
    assert len(named) == 4


def test_check_explains_and_warns_but_writes_nothing(program, folder):
    settings = ["equation.velocity=[50, 0]", "equation.reaction=-1", "boundary.left.flux=0"]
    result = program("check", "ramp.toml", *(f"--set={each}" for each in settings))
    assert result.returncode == 0
    assert "Péclet number  100 " in result.stdout
    assert "reaction + div(velocity)/2 is -1" in result.stdout
    assert "boundary.left: `flux` is set" in result.stdout
    assert [path.name for path in folder.iterdir()] == ["ramp.toml"]


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_every_example_is_listed_and_runs_as_advised(program, name):
    assert f"\n{name} " in "\n" + program("example").stdout
    advice = program("example", name, "--out", "my cases").stdout.partition("To solve it: pwg")[2]
    result = program(*shlex.split(advice), "--set=adapt.levels=0", "--set=method.degree=1")
    # One level cannot meet a tolerance on a quantity, and the status says so.
    has_tolerance = "tolerance" in (EXAMPLES / f"{name}.toml").read_text().partition("[quantity")[2]
    assert result.returncode == (4 if has_tolerance else 0), result.stderr
    assert summary(f"{name}.out")["status"] in ("levels", "converged")


def test_files_saved_on_windows_give_the_clean_result(program, folder):
    program("example", "two_layers", "--out", "My Documents")
    for path, encoding in zip(sorted(folder.glob("My*/*")), ["utf-8-sig", "utf-16"], strict=True):
        path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert program("run", "My Documents/two_layers.toml", "--out", "my run").returncode == 0
    expected = 180 / (0.4 / 45 + 0.6 / 0.04 + 1 / 10)
    assert summary("my run")["flux"]["Cold side"] == pytest.approx(expected, rel=1e-8)


def test_an_example_never_overwrites(program, folder):
    assert program("example", "hemker").returncode == program("example", "Hemker").returncode == 0
    (folder / "hemker.toml").unlink()
    (folder / "hemker.msh").write_text("mine")
    assert program("example", "hemker").returncode == 2
    assert (folder / "hemker.msh").read_text() == "mine"
    assert not (folder / "hemker.toml").exists()


def test_the_commands_reach_the_solver_through_the_public_names_alone():
    plumbing = ("pwg.cli", "pwg.parallel", "pwg.errors", "pwg.phrases")
    for path in Path(pwg.__file__).with_name("cli").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case ast.ImportFrom(module=str(module)) if module.startswith("pwg"):
                    assert module.startswith(plumbing), path
                case ast.Attribute(value=ast.Name(id="pwg"), attr=name):
                    assert name in pwg.__all__ or name.startswith("__"), path
