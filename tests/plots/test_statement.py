"""The picture of a problem that `pwg check --plot` draws."""

import pytest
from matplotlib.image import imread

import pwg
from pwg.cli.main import main
from pwg.plots.statement import problem_figure
from pwg.preprocess.prepare import prepare
from tests.support.solving import EXAMPLES, example


def legend_of(case):
    return [text.get_text() for text in problem_figure(prepare(case)).legends[0].get_texts()]


def test_the_legend_names_the_regions_conditions_lines_and_sensors():
    assert set(legend_of(example("fibres"))) >= {
        "region fibre",
        "region background",
        "right: periodic with left, jump = 1",
    }
    assert set(legend_of(example("nusselt"))) >= {"left: value 293.15", "line section", "sensor"}


def test_the_picture_never_replaces_a_file_of_the_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert main(["check", str(EXAMPLES / "hemker.toml"), "--plot"]) == 0
    assert imread(tmp_path / "hemker.png").std() > 0.05
    (own := tmp_path / "own.png").write_text("mine")
    with pytest.raises(pwg.InputError, match="was not drawn by pwg"):
        pwg.check(example("fibres"), plot=own)
    assert own.read_text() == "mine"
