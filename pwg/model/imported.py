"""Data from a file, as a problem and a checkpoint store them."""

from dataclasses import dataclass

from pwg.arrays import Floats


@dataclass(frozen=True, eq=False)
class ImportedField:
    """The values of a field, or the stream function of a velocity, as polynomials on cells.

    The cells are those of the data mesh, which is the user's mesh at the resolution of the data.
    """

    coefficients: Floats
    """The Bernstein coefficients of the polynomials, [component, ξ, η, cell]."""
    digest: str
    """A hash of the data and the options, which does not depend on where the file lies."""
    deviations: Floats | None = None
    """Ways in which the true field may differ, as coefficients [deviation, component, ξ, η, cell].

    The first is the estimated bias, and any others are samples of the noise. Those of a velocity
    are its components, not a stream function. Checkpoints before format 4 have none.
    """
