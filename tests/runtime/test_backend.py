from types import SimpleNamespace

import numpy as np
import pytest
from helpers import python

import evogo_keras as eg
from evogo_keras.runtime import backend, devices


def test_an_unsupported_back_end_is_refused_without_importing_it():
    code = """
import sys, evogo_keras as eg
try: eg.minimize(print, [(0, 1)])
except ValueError as error: print(error, "keras" in sys.modules)
"""
    message = python(code, KERAS_BACKEND="torch")
    assert message.startswith("The Keras back end is 'torch', and EvoGO runs on tensorflow or jax")
    assert message.endswith("False\n")


def test_the_mend_for_keras_goes_by_behaviour():
    class Faulty:
        def __array__(self, dtype=None, *, copy=None):
            return np.array(np.ones(1), dtype, copy=copy)

    class Sound:
        def __array__(self, dtype=None):
            return np.ones(1)

    for kind in (Faulty, Sound):
        backend._mend_variables(SimpleNamespace(Variable=kind, __version__="3.99.0"))
        assert np.asarray(kind()).tolist() == [1]


@pytest.mark.keras
def test_a_gpu_that_is_visible_and_unused_is_warned_of(monkeypatch):
    def count(pointer):
        pointer.contents.value = 2

    driver = SimpleNamespace(cuInit=lambda flags: 0, cuDeviceGetCount=count)
    monkeypatch.setattr(devices.ctypes, "CDLL", lambda name: driver)
    monkeypatch.setattr(devices, "gpus_of", lambda name: [])
    monkeypatch.setattr(devices, "_is_cpu_wanted", lambda name: False)
    is_newest_jax = backend.name() == "jax" and not np.__version__.startswith("1.")
    remedy = r"jax\[cuda13\]" if is_newest_jax else f"cuda-{backend.name()}"
    with pytest.warns(eg.EvoGOWarning, match=f"runs on the CPU.*{remedy}"):
        devices.warn_of_an_idle_gpu(backend.name())
    driver.cuInit = lambda flags: 100  # no device, as with CUDA_VISIBLE_DEVICES=-1
    devices.warn_of_an_idle_gpu(backend.name())


def test_cusolver_is_loaded_from_its_wheel(monkeypatch, tmp_path):
    library, loaded = tmp_path / "nvidia" / "cusolver" / "lib" / "libcusolver.so.11", []
    library.parent.mkdir(parents=True)
    library.touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(devices.ctypes, "CDLL", loaded.append)
    devices.preload_cusolver()
    assert loaded == [str(library)]


def test_jax_is_preferred_only_where_the_user_chose_nothing(tmp_path):
    code = """
import os
from evogo_keras.runtime import backend
backend.prefer_jax(); print(backend.name())
os.environ["KERAS_BACKEND"] = "tensorflow"; backend.prefer_jax(); print(backend.name())
"""
    settings = {"KERAS_BACKEND": "", "KERAS_HOME": str(tmp_path), "CUDA_VISIBLE_DEVICES": "-1"}
    assert python(code, **settings).split() == ["jax", "tensorflow"]
