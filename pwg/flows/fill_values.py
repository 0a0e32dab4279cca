"""Finds numbers such as -9999, which programs write where they have no value."""

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError

_NINES = 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 9.99e9
_CODES = np.array([*_NINES, 32767, 32768, 65535])
"""The usual sizes of such a number."""
_HUGE = 1e30
"""The size from which any number may be one, as netCDF's 9.97e36 and the largest float32 are."""
_MIN_DISTANCE = 2
"""A fill value lies this many times their range away from all the other values. Empirical."""


def refuse_fill_values(data: FileData, name: str, values: Floats) -> None:
    """Refuse a field that seems to have a fill value, unless the case says which values count.

    `values` is one component as the file has it, [place], and is NaN where it is masked.
    """
    if data.valid is not None:
        return
    values = values[np.isfinite(values)]
    for extreme in (values.min(initial=0), values.max(initial=0)):
        size, others = abs(extreme), values[values != extreme]
        # A positive scalar may well be such a number, as the density of water is.
        is_code = (data.is_vector or extreme < 0) and np.isclose(size, _CODES, rtol=1e-7).any()
        if not (is_code or size >= _HUGE) or not len(others):
            continue
        if np.abs(others - extreme).min() > max(_MIN_DISTANCE * np.ptp(others), size / 2):
            raise InputError(
                f"{data.label}: {name} of {data.path.name} is {extreme:.7g} at "
                f"{len(values) - len(others):,} of its {len(values):,} places, and lies between "
                f"{others.min():.4g} and {others.max():.4g} at the others. Programs write such a "
                "number where they have no value. Leave those places out with `valid`, or write "
                'NaN there. If the number is meant, give valid = "1"'
            )
