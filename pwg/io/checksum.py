"""The CRC-32 of an array whose rows are spread over the ranks."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_POLYNOMIAL = 0xEDB88320
"""The generator polynomial of CRC-32, without its term x³²."""
_ONE = 1 << 31
"""The polynomial 1. Bits are in reverse order: the highest is the coefficient of x⁰."""


def partial_checksum(rows: NDArray[Any], rows_after: int = 0) -> int:
    """Return the contribution of `rows` to the CRC-32 of an array with `rows_after` more rows.

    The XOR of all contributions is the CRC-32 of the whole array. A CRC is a remainder of
    polynomial division, so n more bytes after these rows multiply it by x^(8n).
    """
    crc = zlib.crc32(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    bytes_after = rows_after * rows[:1].nbytes
    factor = _ONE >> 8  # x⁸, which is raised to the power `bytes_after` by repeated squaring.
    while bytes_after:
        if bytes_after & 1:
            crc = _product(crc, factor)
        bytes_after >>= 1
        factor = _product(factor, factor)
    return crc


def _product(first: int, second: int) -> int:
    """Multiply two polynomials over GF(2), modulo the generator polynomial."""
    product = 0
    for power in range(32):
        if first & (_ONE >> power):
            product ^= second
        second = (second >> 1) ^ (_POLYNOMIAL if second & 1 else 0)
    return product
