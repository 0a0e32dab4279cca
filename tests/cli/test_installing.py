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
