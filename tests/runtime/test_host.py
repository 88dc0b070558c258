"""A run neither disturbs the program that it is part of, nor is disturbed by it."""

import gc
import os
import threading

import keras
import numpy as np
import pytest

import evogo_keras as eg
from evogo_keras.runtime.log_filter import start_up_log_hidden
from evogo_keras.search import loans


def test_only_the_start_up_log_is_hidden(capfd, monkeypatch):
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "3")
    with start_up_log_hidden():
        os.write(2, b"E0000 00:00:1767.5 4242 cuda_dnn.cc:8579] Unable to register\n")
        other = threading.Thread(target=os.write, args=(2, b"the pump has stopped\n"))
        other.start()
        other.join()
    assert capfd.readouterr().err == "the pump has stopped\n"


def own_generator(dim):
    layers = [keras.Input((dim,)), keras.layers.Dense(4, "tanh"), keras.layers.Dense(dim)]
    model, rng = keras.Sequential(layers), np.random.default_rng(0)
    model.set_weights([rng.integers(-4, 4, w.shape) / 8 for w in model.weights])
    return model


OWN = {"population_size": 60, "generator": own_generator, "surrogate": "mlp"}
RUNS = {
    "walk": ("mixed_float16", {"population_size": 60}),
    "pool": ("float64", {"population_size": 5}),
    "paper": ("mixed_bfloat16", {"population_size": 20, "preset": "paper", "train_steps": 3}),
    "own generator": ("mixed_float16", OWN),
    "own generator in float64": ("float64", OWN),
}


@pytest.mark.keras
@pytest.mark.parametrize(("policy", "settings"), RUNS.values(), ids=RUNS)
def test_kerass_global_precision_changes_nothing(policy, settings):
    def second_batch():
        optimizer = eg.EvoGO([(-1, 1)] * 2, seed=0, **settings)
        points = optimizer.ask()
        optimizer.tell(points, np.sum((points - 0.3) ** 2, axis=1))
        batch = optimizer.ask()
        return batch if len(batch) == 5 else np.r_[batch, optimizer.model(points)]

    expected = second_batch()
    gc.collect()
    loans.idle.clear()  # or the second run would take over the first one's models
    keras.config.set_dtype_policy(policy)
    keras.config.set_floatx("float64")
    try:
        np.testing.assert_allclose(second_batch(), expected, atol=1e-3)
        assert keras.config.dtype_policy().name == policy
    finally:
        keras.config.set_floatx("float32")
        keras.config.set_dtype_policy("float32")
