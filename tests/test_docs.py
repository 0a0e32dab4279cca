"""The manual's commands and snippets work. The language of a fenced block says how it is tested.

sh      is run, in the order of the page, in a folder that is empty at first
python  is run after that: the blocks of a page make one script
toml    is parsed, and its sections and keys must be known
bash    is too long to run, or needs more than pwg: its files, targets and options must exist

A python or toml block whose first line is a comment such as `# name.py` is saved under that name.
"""

import json
import os
import re
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

import pwg
from pwg.case.sections.equation import BOUNDARY_KEYS, INTERFACE_KEYS, POINT_SOURCE_KEYS, REGION_KEYS
from pwg.case.sections.geometry import LINE_KEYS, SHAPE_KEYS
from pwg.case.sections.quantity import QUANTITY_KEYS
from pwg.case.table import KEYS
from pwg.cli.main import main
from pwg.formula.operations import FUNCTIONS
from pwg.model.conditions import CONDITIONS
from tests.support.launch import ROOT, finish, start_command

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NAMED_TABLE_KEYS = {
    "region": REGION_KEYS,
    "shape": SHAPE_KEYS,
    "line": LINE_KEYS,
    "boundary": BOUNDARY_KEYS,
    "interface": INTERFACE_KEYS,
    "point_source": POINT_SOURCE_KEYS,
    "quantity": QUANTITY_KEYS,
}
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return Path(ROOT, page).read_text("utf-8")


def blocks(page, *languages):
    found = FENCE.findall(text_of(page))
    return [(kind, textwrap.dedent(body)) for _, kind, body in found if kind in languages]


def follow(page, folder):
    """Do as the page says, and return the folder in which that was done."""
    (work := folder / "work").mkdir()
    variables = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONPATH": str(ROOT),
    }

    def run(*command):
        result = finish(start_command(command, cwd=work, env=variables))
        assert result.returncode == 0, "\n".join([command[-1], result.stdout, result.stderr])

    script = ""
    for kind, body in blocks(page, "sh", "python", "toml"):
        if name := re.match(r"# ([\w-]+\.(?:py|toml))\n", body):
            (work / name[1]).write_text(body, "utf-8")
        elif kind == "sh":
            run("bash", "-e", "-o", "pipefail", "-c", body)
        elif kind == "python":
            script += body
    if script:
        run(sys.executable, "-c", script)
    return work


each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if page.stem not in ("tutorial", "README") and blocks(page, "sh", "python")
    ],
    ids=lambda page: page.name,
)
def test_commands_and_snippets_run(page, tmp_path):
    follow(page, tmp_path)


def test_the_readme_finds_the_figure_that_it_shows(tmp_path):
    heat = pwg.load(follow("README.md", tmp_path) / "channel.out").quantities["heat"]
    value, bar = map(float, re.search(r"heat = (\S+) ± (\S+)", text_of("README.md")).groups())
    assert abs(heat.value - value) <= bar and heat.error <= bar


def test_the_tutorial_finds_the_heat_flux_that_it_shows(tmp_path):
    summary = json.loads(text_of(follow("docs/tutorial.md", tmp_path) / "pipe.out/summary.json"))
    shown = float(re.search(r"heat flux: ([\d.]+)", text_of("docs/tutorial.md"))[1])
    assert -summary["flux"]["cylinder"] == pytest.approx(shown, rel=1e-3)
    # Boussinesq's limit for a thin layer in potential flow.
    assert shown == pytest.approx(8 * (1e-3 / 3.14159) ** 0.5, rel=1e-3)


@each_page
def test_what_is_not_run_names_real_things(page, capsys):
    for _, body in blocks(page, "toml"):
        for section, entries in tomllib.loads(body).items():
            if section in NAMED_TABLE_KEYS:
                assert {key for table in entries.values() for key in table} <= {
                    *NAMED_TABLE_KEYS[section]
                }
            elif section != "parameters":
                assert set(entries) <= set(KEYS[section])
    commands = "".join(body for _, body in blocks(page, "bash")).replace("\\\n", " ")
    commands = re.sub(r"(?m)(^| )#.*", "", commands)
    for path in re.findall(r"\b(?:drivers|slurm|scripts|pwg/examples)/[\w./-]+", commands):
        assert (ROOT / path).exists()
    for target in re.findall(r"(?m)^make (\w+)\b(?!=)", commands):
        assert f"\n{target}:" in text_of("Makefile")
    for command, rest in re.findall(r"(?m)(?:^|bin/|-m |\d |run )pwg ([a-z]+)(.*)", commands):
        assert main([command, "--help"]) == 0
        assert set(re.findall(r"--\w+", rest)) <= set(re.findall(r"--\w+", capsys.readouterr().out))


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", prose(path).lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def prose(page):
    return FENCE.sub("", text_of(page))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/case-file.md", [key for keys in KEYS.values() for key in keys or ()]),
        ("docs/case-file.md", [*CONDITIONS, *FUNCTIONS]),
        ("docs/python.md", pwg.__all__),
    ],
)
def test_the_reference_is_complete(page, names):
    code = " ".join(re.findall(r"`([^`\n]+)`", prose(page)))
    assert set(names) <= set(re.findall(r"\w+", code))
