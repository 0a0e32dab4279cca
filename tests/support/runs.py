"""A small case, and readers for an output folder."""

import csv
import json

import numpy as np
import pytest

CASE = {
    "parameters": {"eps": 0.02},
    "mesh": {"box": [[0, 0], [1, 1]], "cells": [4, 4], "layers": "off"},
    "equation": {"diffusion": "eps", "velocity": [1, "0.5 + x"], "source": 1},
    "boundary": {"left": {"value": "sin(pi*y)"}, "default": {"value": 0}},
}


def history(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def outcome(folder):
    """What no interruption may change: [level, (level, cells, marked, estimator)]."""
    names = ("level", "cells", "marked", "estimator")
    return np.array([[float(row[name]) for name in names] for row in history(folder)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
