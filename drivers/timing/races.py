"""The races against NGSolve: the work, the target, and each side's settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from common.markdown_tables import brief


@dataclass(frozen=True, kw_only=True)
class PeerJob:
    """A problem as NGSolve is to solve it."""

    problem: Literal["boundary_layer", "hemker", "plume", "wake"] = "boundary_layer"
    eps: float
    degree: int
    varies: bool = False
    """With the coefficients of `VARYING`."""
    goal: float | None = None
    """The error at which to stop. Without one, there is a single solve."""
    cells: int = 16
    """Along a side: 16 times a power of 2."""
    graded: bool = False
    """On the base mesh that an expert would make for this ε, instead of an even one."""
    shape: Literal["quadrilaterals", "triangles"] = "quadrilaterals"
    marking: Literal["uniform", "fraction", "bulk"] = "uniform"
    fraction: float = 0.25
    weighted: bool = False
    """Whether an adjoint weights the indicators, in a race to a quantity."""
    solvers: str = "umfpack pardiso"
    """Each is timed, and the quickest counts. Pardiso takes part if PyPI's `mkl` is installed."""
    blas_threads: int = 1
    """UMFPACK's only parallelism. They compete with NGSolve's own threads."""
    penalty: float = 2.0
    """Times (k + 1)² ε/h."""
    source_order: int = 2
    """Added to the order of the source's quadrature."""
    compiled: bool = True
    """Whether the bilinear form becomes machine code, during start-up."""
    max_dofs: int = 8_000_000


@dataclass(frozen=True)
class Race:
    title: str
    target: float | None
    """How many times faster pwg is meant to be. A race without one is there for perspective."""
    peer: PeerJob
    settings: Mapping[str, Any]
    """pwg's, beyond those that state the same problem as the peer's."""
    choices: Sequence[Mapping[str, Any]] = ({},)
    """Changes to those. Each is timed, and the quickest counts."""
    peer_choices: Sequence[Mapping[str, Any]] = ({},)
    """The same for the peer."""

    def settings_for_pwg(self) -> dict[str, Any]:
        peer = self.peer
        if peer.problem == "hemker":
            heat = {"flux": "cylinder", "relative_tolerance": peer.goal}
            return {"equation.diffusion": peer.eps, "quantity.heat": heat, **self.settings}
        if peer.problem != "boundary_layer":
            aim = {"quantity.sensor.relative_tolerance": peer.goal}
            return {"equation.diffusion": peer.eps, **aim, **self.settings}
        return {
            "parameters.eps": peer.eps,
            "method.degree": peer.degree,
            "method.stabilizer": "robust",
            "adapt.levels": 40 if peer.goal else 0,
            "adapt.max_dofs": peer.max_dofs,
            "mesh.refine": round(math.log2(peer.cells / 16)),
            **(VARYING if peer.varies else {}),
            **self.settings,
        }

    def shrunk(self) -> "Race":
        """A trial of the machinery, whose times mean nothing."""
        peer = replace(self.peer, compiled=False, cells=16, goal=self.peer.goal and 0.01)
        if peer.problem == "boundary_layer" and not peer.graded and peer.goal:
            peer = replace(peer, eps=0.02)
        if peer.problem in ("plume", "wake"):
            peer = replace(peer, eps=1e-4, goal=0.1)
        return replace(self, peer=peer, choices=self.choices[:1], peer_choices=({},))


VARYING = {
    "equation.diffusion": "eps*(1 + x*y)",
    "equation.velocity": ["1 + sin(pi*y)/2", "1 + x^2"],
    "equation.reaction": "1 + x",
}

# The peer's settings are the quickest found. Its BDDC fails once convection dominates, and on the
# graded mesh, adapted triangles need far fewer unknowns than halved quadrilaterals.
_ONE_SOLVE = PeerJob(eps=0.1, degree=2, cells=256, solvers="bddc umfpack pardiso")
_ADAPTED = PeerJob(eps=1e-3, degree=3, goal=1e-4, shape="triangles", marking="bulk", fraction=0.96)
_GRADED = replace(_ADAPTED, graded=True, fraction=0.8)
_HALVED = PeerJob(eps=1e-6, degree=3, goal=1e-5, graded=True)
_THIN = replace(_GRADED, eps=1e-6, goal=1e-5)
_LAYERS = {"mesh.layers": "auto"}
_COARSE = {**_LAYERS, "mesh.cells": [2, 2]}
_HEMKER = replace(_ADAPTED, problem="hemker", eps=1e-4, degree=6, goal=1e-6, fraction=0.9)
_TRIANGLES = {"shape": "triangles", "marking": "bulk", "fraction": 0.95}


def _best_to(goal: float, target: float, peer_choices: Sequence[Mapping[str, Any]]) -> Race:
    automatic = {"method.degree": "auto", "adapt.marking": "auto", "adapt.relative_tolerance": goal}
    title = f"ε = 1e-6, best degrees, to {brief(goal)}; peer hand-graded"
    choices: list[Mapping[str, Any]] = [automatic, {"method.degree": 8}]
    return Race(title, target, replace(_HALVED, goal=goal), _COARSE, choices, peer_choices)


def _to_heat(peer: str, target: float | None, peer_choices: Sequence[Mapping[str, Any]]) -> Race:
    choices = [{"method.degree": k, "adapt.marking": "auto"} for k in ("auto", 4, 6)]
    title = f"Hemker's heat flux, best degrees, to 1e-6; {peer}"
    return Race(title, target, _HEMKER, {"adapt.levels": 40}, choices, peer_choices)


def _to_sensor(problem: Literal["plume", "wake"], title: str) -> Race:
    peer = replace(_HEMKER, problem=problem, eps=1e-6, goal=1e-5, weighted=True, max_dofs=3_000_000)
    title = f"{title}, ε = 1e-6, to 1e-5; peer adapted with an adjoint"
    return Race(title, 10, peer, {}, peer_choices=[{"degree": k} for k in (6, 8)])


RACES = {
    "best": _best_to(1e-5, 2, [{"degree": 8}, {"degree": 8, **_TRIANGLES}]),
    "best7": _best_to(1e-7, 4, [{"degree": 12}, {"degree": 10, **_TRIANGLES}]),
    "heat": _to_heat("peer adapted to the residual", 5, [{"degree": 6}, {"degree": 8}]),
    "adjoint": _to_heat("peer adapted with an adjoint", 2, [{"weighted": True}]),
    "plume": _to_sensor("plume", "a sensor in a curved plume"),
    "wake": _to_sensor("wake", "a sensor in a cylinder's wake"),
    "solve": Race("one solve, 256 × 256, k = 2", 3, _ONE_SOLVE, {}),
    "variable": Race("the same, variable coefficients", 2, replace(_ONE_SOLVE, varies=True), {}),
    "adapt": Race("ε = 1e-3, k = 3, to 1e-4; layers off", 3, _ADAPTED, {}),
    "layers": Race("ε = 1e-3, k = 3, to 1e-4; layers auto", 20, _ADAPTED, _LAYERS),
    "graded": Race("ε = 1e-3, k = 3, to 1e-4; peer hand-graded, adapted", None, _GRADED, _LAYERS),
    "thin": Race("ε = 1e-6, k = 3, to 1e-5; peer hand-graded, adapted", 2, _THIN, _LAYERS),
    "halved": Race("ε = 1e-6, k = 3, to 1e-5; peer hand-graded, halved", None, _HALVED, _LAYERS),
}
