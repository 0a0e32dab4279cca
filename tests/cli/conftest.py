from subprocess import CompletedProcess

import pytest

from pwg.cli.main import main

RAMP = """\
[parameters]
slope = 2

[mesh]
box = [[-1, -1], [1, 1]]
cells = [2, 2]

[equation]
diffusion = 1
exact = "x + slope*y"

[adapt]
levels = 0
"""


@pytest.fixture
def program(folder, capfd):
    """Runs the program in this process, which is far quicker than starting it."""

    def call(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return CompletedProcess(words, status, *capfd.readouterr())

    return call


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder. Its case, ramp.toml, has the solution x + 2y."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ramp.toml").write_text(RAMP)
    return tmp_path
