"""Evaluate each batch on a Dask cluster. Needs the `dask` extra."""

import time

import numpy as np
from distributed import Client

import evogo_keras as eg


def simulate(x):
    time.sleep(0.01)  # stands in for a slow simulator
    return np.sum((x - 0.7) ** 2)


if __name__ == "__main__":
    # For a cluster that is running already: Client("tcp://scheduler:8786")
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**local) as client:
        result = eg.minimize(simulate, [(0, 1)] * 3, 150, 30, executor=client, timeout=60)
    print(f"{result.fun:.2g} at {result.x.round(3)}")
