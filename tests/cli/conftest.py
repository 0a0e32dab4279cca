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
    """Return a function that runs pwg in this process, which is far quicker than starting one."""

    def call(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return CompletedProcess(words, status, *capfd.readouterr())

    return call


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Change to a temporary folder that holds ramp.toml, a case with the solution x + 2y."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ramp.toml").write_text(RAMP)
    return tmp_path
