"""The paper's piecewise McCormick envelopes of price·burn, with the piece chosen by binaries."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term


class Pieces(NamedTuple):
    """Each burn's range in 2^resolution equal pieces, numbered in binary."""

    digits: Indices  # units by resolution
    lowest: Floats
    span: Floats

    def digits_at(self, burn: Floats) -> Floats:
        """The binaries that choose the pieces in which these burns lie."""
        resolution = self.digits.shape[1]
        share = (burn - self.lowest) / np.where(self.span > 0, self.span, 1.0)
        piece = np.clip(np.floor(share * 2**resolution), 0, 2**resolution - 1).astype(np.int64)
        return ((piece[:, None] >> np.arange(resolution - 1, -1, -1)) & 1).astype(float)


def piecewise_envelopes(
    builder: Builder, bill: Indices, price: Indices, burn: Indices, lower: Floats, upper: Floats, resolution: int
) -> Pieces:
    """burn = lowest + span·Σ weight·digit, where the last digit is the continuous place within the piece.

    The envelope of price·digit is exact for a binary digit, so only that last, small term stays relaxed.
    """
    units = len(burn)
    width = resolution + 1  # digits of each unit
    binaries = builder.variables("digits", units * resolution, 0.0, 1.0, integer=True).reshape(units, resolution)
    digit = np.column_stack([binaries, builder.variables("place in piece", units, 0.0, 1.0)]).ravel()
    product = builder.variables("price by digit", units * width)
    unit = np.repeat(np.arange(units), width)  # of each digit
    span = upper[burn] - lower[burn]
    weight = span[unit] * np.tile(0.5 ** np.minimum(np.arange(1, width + 1), resolution), units)
    builder.zero("burn digits", units, [(burn, -1.0), (unit, digit, weight)], lower[burn])
    builder.zero("bill digits", units, [(bill, -1.0), (price, lower[burn]), (unit, product, weight)])
    for limit, sign in ((lower[price][unit], 1.0), (upper[price][unit], -1.0)):
        builder.nonnegative("digit on", len(digit), [(product, sign), (digit, -sign * limit)])
        off: list[Term] = [(price[unit], sign), (product, -sign), (digit, sign * limit)]
        builder.nonnegative("digit off", len(digit), off, -sign * limit)
    return Pieces(binaries, lower[burn], span)
