"""Problems from the literature: pwg's value beside the published one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pwg
from common.markdown_tables import brief, table
from verification.runs import PUBLISHED
from verification.study import Study, slope

_SMITH_HUTTON_OUTLET = (1.940, 1.836, 1.627, 1.288, 0.869, 0.480, 0.209, 0.070, 0.017)
# Three decimals, of which the last may be off by one.
_SMITH_HUTTON_MARGIN = 1e-3
# The quarter holds with no flow too; these depend on its speed and direction. They come from the
# second implementation, whose square is half as wide:
#   python drivers/reference.py double_glazing --eps 2.5e-3 --stabilizer robust \
#       --marking uniform --levels 3 --at 0.5,0.05 0.5,0.95 0.95,0.5 0.75,0.05
_GLAZING_OFF_CENTRE = {
    (0, -0.9): 0.36398,
    (0, 0.9): 0.17189,
    (0.9, 0): 0.23252,
    (0.5, -0.9): 0.48946,
}


class _Value(NamedTuple):
    run: str
    quantity: str
    ours: float
    theirs: float
    margin: float


def comparison(study: Study) -> str:
    """Collective."""
    rows = [
        [
            f"`{value.run}`",
            f"{study.summary(PUBLISHED[value.run])['last']['dofs']:,}",
            value.quantity,
            _shown(value.ours, value.margin),
            f"{value.theirs:.7g}",
            brief(value.margin),
            study.verdict(abs(value.ours - value.theirs) <= value.margin, "yes", "no"),
        ]
        for value in _values(study)
    ]
    return table(["run", "unknowns", "quantity", "pwg", "expected", "margin", "agrees"], rows)


def _shown(value: float, margin: float) -> str:
    """With a digit or two more than the margin asks for."""
    return f"{value:.{1 - int(np.floor(np.log10(margin)))}f}"


def _values(study: Study) -> Iterator[_Value]:
    def solution(name: str) -> "pwg.Solution":
        return pwg.load(study.folder(PUBLISHED[name]))

    y = np.linspace(0.5, 1.5, 20_001)
    u = solution("hemker")(4.0, y)
    width = y[np.argmax(u < 0.1)] - y[np.argmax(u < 0.9)]
    yield _Value("hemker", "width of the layer at x = 4", width, 0.0723, 7e-4)

    x = np.linspace(0, 1, 101)
    gap = np.abs(solution("smith_hutton")(x, 0.0) - 1 - np.tanh(10 * (1 - 2 * x))).max()
    yield _Value("smith_hutton", "largest gap to 1 + tanh(10(1 − 2x)), outlet", gap, 0, 2e-3)

    name, x = "smith_hutton-peclet100", np.arange(1, 10) / 10
    for place, ours, theirs in zip(x, solution(name)(x, 0.0), _SMITH_HUTTON_OUTLET):
        yield _Value(name, f"u({place:g}, 0)", ours, theirs, _SMITH_HUTTON_MARGIN)

    yield _Value("graetz", "Nusselt number", _nusselt(solution("graetz")), 7.541, 7e-3)

    glazing = solution("double_glazing")
    yield _Value("double_glazing", "u(0, 0)", glazing(0.0, 0.0), 0.25, 1e-4)
    yield _Value("double_glazing", "mean of u", glazing.integral / glazing.area, 0.25, 1e-4)
    for point, theirs in _GLAZING_OFF_CENTRE.items():
        yield _Value("double_glazing", f"u{point}", glazing(*point), theirs, 1e-4)

    flux = solution("two_layers").flux("Cold side")
    yield _Value("two_layers", "heat flux", flux, 11.91352, 1e-5)

    for name in ("eriksson_johnson", "l_shape"):
        run = PUBLISHED[name]
        optimal, ours = (
            -int(run.case().method.degree) / 2,
            slope(study.history(run), "error_energy"),
        )
        yield _Value(name, "slope of the energy error", ours, optimal, -0.1 * optimal)


def _nusselt(solution: "pwg.Solution") -> float:
    """On twice the gap, from the rate at which u nears the walls' 80 degrees downstream."""
    gap, speed, diffusion, stations = 1e-3, 0.02, 1.4e-7, np.array([0.02, 0.03])
    near, far = 80 - solution(stations, gap / 2)
    decay = np.log(near / far) / (stations[1] - stations[0])
    return float(decay * speed * (2 * gap) ** 2 / (4 * diffusion))
