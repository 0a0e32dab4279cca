"""The CRC-32 of an array whose rows are spread over the ranks."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_POLYNOMIAL = 0xEDB88320
_ONE = 1 << 31  # bits run backwards: the highest is the coefficient of x⁰


def checksum_share(rows: NDArray[Any], rows_after: int = 0) -> int:
    """The part that `rows` contribute. The XOR of all parts is the CRC-32 of the whole array.

    A CRC is a remainder of polynomials, so n more bytes after these multiply it by x^(8n).
    """
    share = zlib.crc32(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    bytes_after, factor = rows_after * rows[:1].nbytes, _ONE >> 8
    while bytes_after:
        if bytes_after & 1:
            share = _product(share, factor)
        bytes_after, factor = bytes_after >> 1, _product(factor, factor)
    return share


def _product(first: int, second: int) -> int:
    product = 0
    for power in range(32):
        if first & _ONE >> power:
            product ^= second
        second = second >> 1 ^ (_POLYNOMIAL if second & 1 else 0)
    return product
