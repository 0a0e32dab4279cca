"""Small cases for tests that need no solve."""

import pwg
from pwg.preprocess.prepare import prepare

BOX = {"box": [[0, 0], [1, 1]], "cells": [4, 4]}


def small_case(mesh=BOX, boundary=None, region=None, **equation):
    """By default the unit square, with diffusion 1 and the value 0 all round."""
    return pwg.Case.from_dict(
        {
            "mesh": mesh if isinstance(mesh, dict) else {"file": str(mesh)},
            "equation": {"diffusion": 1, **equation},
            "boundary": {"default": {"value": 0}} if boundary is None else boundary,
            "region": region or {},
        }
    )


def prepared(*arguments, **keywords):
    return prepare(small_case(*arguments, **keywords))
