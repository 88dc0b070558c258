"""How far a measured number may lie from what was written down."""

import numpy as np

from evogo_keras.space.space import Array

_LEAST_DIGITS = 2  # 0.6 and 1 are settings whose zeros were dropped, more likely than roundings
_MOST_DIGITS = 12
_WEIGHED_DIGITS = 4  # from so many on, the last digit of a balance or a pump scatters


def rounding_errors(values: Array, trusts_last_digit: bool) -> Array:
    """Half a unit in the last written place, for rows of numbers that were written together.

    A float keeps no zeros at its end. One that has both fewer decimals and fewer digits than
    others in its row gets them back: 50 beside 20.5 is 50.0. A zero is exact.
    """
    sizes = np.where(values == 0, 1.0, np.abs(values))
    first = np.floor(np.log10(sizes))
    digits = np.ones(values.shape)
    for shift in range(_MOST_DIGITS):
        shifted = sizes / 10**first * 10**shift
        digits += np.abs(shifted - np.rint(shifted)) > 1e-14 * shifted
    last = np.minimum(first - digits + 1, 0)
    most = (first - last + 1).max(axis=1, keepdims=True, initial=0)
    finest = last.min(axis=1, keepdims=True, initial=0)
    last = np.maximum(finest, first - most + 1)
    if not trusts_last_digit:
        places = np.where(values == 0, finest, first).max(axis=1, keepdims=True) - finest + 1
        last = np.maximum(last, finest + (places >= _WEIGHED_DIGITS))
    last = np.minimum(last, first - _LEAST_DIGITS + 1)
    return np.where(values == 0, 0.0, 10**last / 2)
