"""Small cases to vary."""

from pathlib import Path

import numpy as np

import pwg

EXAMPLES = Path(pwg.__file__).with_name("examples")
X, Y = np.random.default_rng(0).uniform(0.1, 0.9, (2, 50))
MINIMAL = {
    "mesh": {"box": [[0, 0], [1, 1]]},
    "equation": {"diffusion": 1},
    "boundary": {"default": {"value": 0}},
}
"""The smallest valid case."""


def case_with(settings):
    """Return the minimal case, with other values for some dotted keys."""
    return pwg.Case.from_dict(MINIMAL).with_settings(settings)


def field(formula, **parameters):
    """Return the field that a case makes of a formula or a callable."""
    document = {
        **MINIMAL,
        "parameters": parameters,
        "equation": {"diffusion": 1, "source": formula},
    }
    return pwg.Case.from_dict(document).equation.source


def meaning(case):
    """Return all that a case asks for, in a form that can be compared."""
    equations = [case.equation, *case.regions.values()]
    fields = [f for e in equations for f in (e.diffusion, *e.velocity, e.reaction, e.source)]
    fields += [e.exact for e in equations]
    fields += [f for c in case.boundaries.values() for f in (c.data, c.coefficient, c.where)]
    return (
        (case.mesh, case.method, case.adapt, case.solver, case.output),
        list(case.regions),
        [(name, condition.kind) for name, condition in case.boundaries.items()],
        [f and f(X, Y).tolist() for f in fields],
    )
