"""Error norms see layers that lie between all the points of a fixed rule."""

import numpy as np
import pytest

import pwg
from tests.support.solving import box_case, example


@pytest.mark.parametrize("eps", [1e-2, 1e-6, 1e-9])
def test_the_norms_of_a_layer_that_the_solution_lacks(eps):
    # With no source and no data u_h = 0, so the errors are the norms of `exact`.
    equation = {"diffusion": eps, "source": 0, "exact": f"exp((x - 1)/{eps})"}
    case = box_case(equation, boundary={"default": {"value": 0}}, adapt={"levels": 0})
    step = pwg.solve(case)
    assert step.error_l2 == pytest.approx(np.sqrt(eps / 2), rel=5e-3)
    assert step.error_gradient == pytest.approx(np.sqrt(0.5), rel=5e-3)
    assert step.error_bound == pytest.approx(step.error_energy + np.sqrt(0.5), rel=5e-3)


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize(
    ("name", "eps"),
    [
        ("boundary_layer", 1e-3),
        ("boundary_layer", 1e-9),
        ("eriksson_johnson", 1e-6),
        ("interior_layer", 1e-5),
        ("reaction_layer", 1e-8),
    ],
)
def test_the_robust_estimator_tracks_the_error_at_every_level(name, eps, degree):
    case = example(
        name,
        parameters__eps=eps,
        mesh__layers="auto",
        method__stabilizer="robust",
        method__degree=degree,
        adapt__levels=2,
    )
    effectivities = [step.effectivity for step in pwg.adapt(case)]
    # The theory gives constants that depend on neither the mesh nor eps, but not their values. So
    # all problems have one band, and within a run the ratio must stay nearly the same.
    assert min(effectivities) > 1 / 2 and max(effectivities) < 3
    assert max(effectivities) < 1.6 * min(effectivities)
