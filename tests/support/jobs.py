"""A small case for tests of whole jobs, and the result that every way of running it must give."""

import functools
import tempfile
from pathlib import Path

import pytest

import pwg
from tests.support.runs import CASE, outcome

_CASE = pwg.Case.from_dict({**CASE, "adapt": {"levels": 3, "marking": "uniform"}})


def write_case(folder, name="case.toml"):
    (folder / name).write_text(_CASE.to_toml())
    return name


@functools.cache
def _unbroken():
    with tempfile.TemporaryDirectory() as folder:
        pwg.run(_CASE, folder)
        return outcome(Path(folder))


def assert_unbroken(folder):
    """The folder holds the levels of a run on one rank that nothing disturbed."""
    assert outcome(folder) == pytest.approx(_unbroken(), rel=1e-6)


def assert_resumes(folder):
    pwg.run(_CASE, folder, resume=True)
    assert_unbroken(folder)
