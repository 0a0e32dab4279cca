"""The paper's stabilizer beside pwg's default."""

import math

from common.markdown_tables import brief, scientific, table
from verification.runs import INTERNAL_DIFFUSIONS, SMOOTH, STABILIZERS, experiment
from verification.study import Study, slope, spread


def locking(study: Study) -> str:
    rows = []
    for eps, degree in SMOOTH:
        row = [brief(eps), degree]
        for name in STABILIZERS:
            history = study.history(experiment("smooth", eps, degree, name))
            coarse, fine = history["error_l2"][-2:]
            row += [scientific(fine), f"{abs(math.log2(coarse / fine)):.2f}"]
            row.append(f"{history['effectivity'][-1]:.2f}")
        rows.append(row)
    columns = (
        each for name in STABILIZERS for each in (f"`{name}`: L2 error", "order", "effectivity")
    )
    return table(["ε", "k", *columns], rows)


def on_the_boundary_layer(study: Study) -> str:
    rows = []
    for name in STABILIZERS:
        history = study.history(experiment("boundary_layer", 1e-3, 3, name))
        rows.append(
            [f"`{name}`", f"{history['dofs'][-1]:,.0f}"]
            + [scientific(history[column][-1]) for column in ("error_l2", "error_gradient")]
            + [spread(history["effectivity"])]
        )
    errors = ["L2 error", "error in √ε ∇u"]
    return table(["stabilizer", "unknowns", *errors, "effectivity, all levels"], rows)


def levelling_off(study: Study) -> str:
    rows = []
    for eps in INTERNAL_DIFFUSIONS:
        for name in STABILIZERS:
            history = study.history(experiment("internal_layer", eps, 3, name))
            row = [brief(eps), f"`{name}`", f"{history['estimator'][-1] / math.sqrt(eps):.2f}"]
            for column in ("estimator", "stopping_value"):
                row += [scientific(history[column][-1]), f"{slope(history, column):.2f}"]
            rows.append(row)
    return table(["ε", "stabilizer", "η / √ε", "η", "slope", "`stopping_value`", "slope"], rows)
