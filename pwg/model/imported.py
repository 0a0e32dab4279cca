"""Data from a file, as a problem and a checkpoint store them on the user's mesh."""

from dataclasses import dataclass

from pwg.arrays import Floats


@dataclass(frozen=True, eq=False)
class ImportedField:
    """The values of a field, or the stream function of a velocity, as polynomials on the cells."""

    coefficients: Floats
    """The Bernstein coefficients of the polynomials, [component, ξ, η, cell]."""
    digest: str
    """A hash of the data and the options, which does not depend on where the file lies."""
