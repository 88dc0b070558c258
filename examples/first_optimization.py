"""Minimize a function of ten variables in ten batches."""

import numpy as np

import evogo_keras as eg


def cost(x):
    """A bowl with ripples. Its minimum is 0, where every variable is 1.5."""
    return np.sum((x - 1.5) ** 2 + 0.1 * np.sin(4 * (x - 1.5)) ** 2)


result = eg.minimize(cost, [(-5, 5)] * 10, budget=1000)
print(f"{result.fun:.2g} at {result.x.round(3)}, after {result.nit} batches")
