"""Integrals of the source, which may be much rougher than the coefficients."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.case.model import Field
from pwg.element.legendre import cell_dimension
from pwg.element.operators import coefficient_rule, sample
from pwg.element.quadrature import Interior
from pwg.element.rules import Rule, gauss, square
from pwg.mesh.maps import CellMaps


@dataclass(frozen=True, eq=False)
class Source:
    moments: Floats
    """[function, cell]."""
    misfit: Floats
    """‖f - f_h‖², [cell]."""


def source_rule(degree: int) -> Rule:
    return gauss(degree + 5)


def integrate_source(maps: CellMaps, source: Field, degree: int) -> Source:
    if source.constant == 0:
        return Source(np.zeros((cell_dimension(degree), len(maps))), np.zeros(len(maps)))
    rule = source_rule(degree) if source.constant is None else coefficient_rule(degree)
    interior = Interior(maps, degree, square(rule, rule))
    values = sample(source, interior)
    moments = interior.moments(values)
    misfit = values - interior.values(interior.project(moments))
    return Source(moments, interior.integrate(misfit * misfit))
