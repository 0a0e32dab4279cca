"""Errors against a known solution. The Gauss rule is fixed, so it misses unresolved layers."""

from verification.second_implementation.arrays import Floats
from verification.second_implementation.problems import Exact, Field
from verification.second_implementation.scheme import Scheme
from verification.second_implementation.solution import Solution


def errors(scheme: Scheme, solution: Solution, exact: Exact, eta_stab: float) -> dict[str, float]:
    mesh, element = scheme.mesh, scheme.element

    def squared_distance(field: Field, modes: Floats) -> float:
        gap = mesh.sample(field, element.points) - modes @ element.basis[:, : modes.shape[1]].T
        return float(mesh.width**2 @ gap**2 @ element.weights)

    in_value = squared_distance(exact.value, solution.inner)
    in_gradient = scheme.problem.diffusion * sum(
        map(squared_distance, exact.gradient, solution.weak_gradient)
    )
    return {
        "error_l2": in_value**0.5,
        "error_gradient": in_gradient**0.5,
        "error_energy": (scheme.weights.sigma * in_value + in_gradient + eta_stab**2) ** 0.5,
    }
