"""Bad input gets one line, status 2, and leaves nothing behind."""

import re
import shlex

import pytest


def assert_refused(result, message):
    assert (result.returncode, result.stdout) == (2, "")
    assert re.fullmatch(f"pwg: error: .*{message}.*\n", result.stderr)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command: run, check"),
        ("solve ramp.toml", "invalid choice: 'solve'"),
        ("run", "required: CASE.toml"),
        ("run none.toml", "none.toml: cannot read the case file"),
        ("run ramp.toml ramp.toml", "unexpected 'ramp.toml'"),
        ("run ramp.toml --out ''", "--out is empty"),
        ("run ramp.toml --out ramp.toml", "ramp.toml"),
        ("run ramp.toml --set adapt.levels", "expected KEY=VALUE"),
        ("run ramp.toml --set adapt.levels=", "expected KEY=VALUE"),
        ("run ramp.toml --set levels=3", r"levels: unknown key; it belongs under \[adapt\]"),
        ("run ramp.toml --set slope=3", r"slope: unknown key; it belongs under \[parameters\]"),
        ("run ramp.toml --set parameters.slop=3", "did you mean 'slope'"),
        ("run ramp.toml --set parameters.slope=0,5", "parameters.slope: .* decimal point"),
        ("run ramp.toml -force", "write --force"),
        ("run ramp.toml -o here", "write --out"),
        ("run ramp.toml -n 4", "mpiexec -n 4 pwg run"),
        ("run ramp.toml --ksp_monitor", "PETSc's options take one dash"),
        ("check ramp.toml -ksp_monitor", "after `pwg run`"),
        ("example hemkr", "did you mean 'hemker'"),
        ("example smooth --out ramp.toml", "cannot write the example"),
        ("probe ramp.out", "say where to probe"),
        ("probe ramp.out --at 0,5,1", "expected X,Y"),
        ("probe ramp.out --at nan,0", "expected X,Y"),
        ("probe ramp.out --line 0,0", "expected X0,Y0:X1,Y1"),
        ("probe ramp.out --line 0,0:1,1 --points 1", "--points must be from 2"),
        ("probe ramp.out --at 0,0 --points 5", "there is none"),
        ("probe ramp.out --at 0,0", "ramp.out"),
        ("plot ramp.out", "ramp.out"),
    ],
)
def test_command_lines(program, folder, line, message):
    assert_refused(program(*shlex.split(line)), message)
    assert [path.name for path in folder.iterdir()] == ["ramp.toml"]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["boundary.lft.value=0"], "boundary.lft: .*left.*right"),
        (["region.steel.diffusion=1"], "region.steel: the mesh has no region"),
        (
            ["boundary.left.value=0", "boundary.a={where='x < 0', flux=0}"],
            "boundary.left and boundary.a both set a condition",
        ),
        (["equation.diffusion=0"], "equation.diffusion: must be positive"),
        (["equation.diffusion=x"], r"equation.diffusion: must be positive, .* at \("),
        (["equation.source=sqrt(x)"], r"equation.source: .*NaN.* at \(x, y\) = \(-"),
        (["boundary.top.value=1/(y - 1)"], "boundary.top.value: the value is infinite at"),
        (["boundary.default.flux=0"], "boundary: the problem has no unique solution"),
        (["equation.source=open('made', 'w')"], "equation.source: .*not Python"),
        (["mesh.refine=15"], "mesh.refine: .* past the limit"),
    ],
)
def test_invalid_problems(program, folder, command, settings, message):
    result = program(command, "ramp.toml", *(f"--set={each}" for each in settings))
    assert_refused(result, f"ramp.toml: {message}")
    assert [path.name for path in folder.iterdir()] == ["ramp.toml"]


def test_a_mesh_that_is_cut_short_or_missing(program, folder):
    program("example", "two_layers")
    mesh = folder / "two_layers.msh"
    mesh.write_bytes(mesh.read_bytes()[:2000])
    assert_refused(program("run", "two_layers.toml"), "two_layers.msh")
    mesh.unlink()
    assert_refused(program("run", "two_layers.toml"), "two_layers.msh")
