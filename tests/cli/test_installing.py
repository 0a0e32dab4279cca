"""The last commit, built from its git URL and installed away from the checkout."""

import site
import sys
import venv
from pathlib import Path

import pytest

from tests.support.launch import ROOT, finish, start_command
from tests.support.runs import summary
from tests.support.tools import require, unavailable


@pytest.mark.timeout(600)
def test_a_wheel_holds_all_that_an_example_needs(tmp_path):
    require("git")
    if not (ROOT / ".git").exists():
        unavailable("this is not a git checkout")

    def run(*command):
        result = finish(start_command(command, cwd=tmp_path, env={"PYTHONPATH": None}), 500)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-index"]
    run(*pip, "wheel", *offline, "--no-build-isolation", f"git+{ROOT.as_uri()}")
    home = tmp_path / "new"
    venv.create(home, symlinks=True)
    run(*pip, "--python", home / "bin/python", "install", *offline, *tmp_path.glob("*.whl"))
    # This lends the dependencies, but not the hook by which this environment finds the checkout.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))

    place = run(home / "bin/python", "-c", "import pwg; print(pwg.__file__)")
    assert Path(place.strip()).is_relative_to(packages)
    run(home / "bin/pwg", "example", "two_layers")
    run("mpiexec", "-n", "2", home / "bin/pwg", "run", "two_layers.toml", "--set", "adapt.levels=1")
    assert summary(tmp_path / "two_layers.out")["area"] > 0


@pytest.mark.parametrize("version", ["3, 10", "3, 99"])
def test_the_set_up_checks_python_first_and_finds_a_suitable_one(tmp_path, version):
    require("dpkg-query")
    unsuitable = tmp_path / "python3"
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.version_info = ({version}, 0)")
    unsuitable.write_text(f'#!/bin/sh\nPYTHONPATH="{tmp_path}" exec "{sys.executable}" "$@"\n')
    unsuitable.chmod(0o700)

    def set_up(*words, **variables):
        variables = {"PYTHON": None, "PWG_CACHE": tmp_path / "cache"} | variables
        return finish(start_command([ROOT / "scripts/build-stack.sh", *words], env=variables))

    refusal = set_up(PYTHON=unsuitable)
    assert refusal.returncode == 1
    assert f"it is Python {version.replace(', ', '.')}" in refusal.stderr
    assert not (tmp_path / "cache").exists()
    choice = set_up("--python", PATH=f"{tmp_path}:/usr/bin:/bin")
    assert (choice.returncode, choice.stdout) == (0, "/usr/bin/python3\n")
