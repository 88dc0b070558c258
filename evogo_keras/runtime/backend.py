"""Choosing the Keras back end, and importing the heavy libraries quietly."""

import contextlib
import functools
import importlib
import json
import os
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

from evogo_keras.runtime import devices
from evogo_keras.runtime.log_filter import start_up_log_hidden

if TYPE_CHECKING:
    import jax
    import tensorflow as tf

    Tensor: TypeAlias = jax.Array | tf.Tensor
else:
    Tensor = object

SUPPORTED = ("tensorflow", "jax")
_FOR_A_GP = ("gpflow", "tensorflow", "tensorflow_probability", "tf_keras")


def name() -> str:
    """The back end that Keras uses or will use, found without importing Keras."""
    if "keras" in sys.modules:
        return str(sys.modules["keras"].backend.backend())
    if os.environ.get("KERAS_BACKEND"):
        return os.environ["KERAS_BACKEND"]
    home, chosen = Path(os.environ.get("KERAS_HOME", "~/.keras")).expanduser(), "tensorflow"
    with contextlib.suppress(OSError, ValueError, KeyError):
        chosen = str(json.loads((home / "keras.json").read_text())["backend"])
    # Keras writes "tensorflow" into its own file unasked, so that is no choice of the user's.
    return "jax" if chosen == "tensorflow" and not is_installed("tensorflow") else chosen


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def prefer_jax() -> None:
    """For a process that runs none of the user's code: JAX, unless only TensorFlow has a GPU."""
    if "keras" in sys.modules or os.environ.get("KERAS_BACKEND") or name() != "tensorflow":
        return
    if is_installed("jax") and (is_installed("jax_plugins") or not devices.visible_gpus()):
        os.environ["KERAS_BACKEND"] = "jax"


def check() -> None:
    """Raise unless the back end is installed, and one that the train steps are written for."""
    if name() not in SUPPORTED:
        raise ValueError(
            f"The Keras back end is {name()!r}, and EvoGO runs on {' or '.join(SUPPORTED)}. "
            "Set KERAS_BACKEND to one of them before Keras is imported, or pass --backend."
        )
    if not is_installed(name()):
        raise ModuleNotFoundError(
            f"The Keras back end is {name()}, which is not installed. Install it, or choose the "
            f"other of {' and '.join(SUPPORTED)} with KERAS_BACKEND or --backend.",
            name=name(),
        )


def check_gpflow() -> None:
    """Raise unless a GP can be fitted. This imports nothing."""
    if missing := [module for module in _FOR_A_GP if not is_installed(module)]:
        raise ModuleNotFoundError(
            f"This needs a GP, which GPflow fits, and {missing[0]} is not installed. In the "
            "evogo-keras checkout, run: pip install --group gp && pip install --no-deps gpflow. "
            'Only a new run with surrogate="mlp" (--set surrogate=mlp), for one objective without '
            "constraints, can do without. It gives no predictions, advice or report.",
            name=missing[0],
        )


@functools.cache
def load_keras() -> None:
    """Import Keras, with TensorFlow and JAX set to share a GPU's memory."""
    check()
    devices.share_gpu_memory()
    devices.preload_cusolver()
    if name() == "jax":
        os.environ["KERAS_BACKEND"] = "jax"
    with start_up_log_hidden():
        _mend_variables(importlib.import_module("keras"))


def _mend_variables(keras: ModuleType) -> None:
    """Keras may pass `copy=None` to NumPy 1, which refuses it. JAX models then cannot save."""
    to_array = keras.Variable.__array__

    def mended(variable: object, *arguments: object, **options: object) -> object:
        try:
            return to_array(variable, *arguments, **options)
        except ValueError as error:
            if options.get("copy") is not None or "copy" not in str(error):
                raise
            return to_array(variable, *arguments, **options | {"copy": False})

    keras.Variable.__array__ = mended


@functools.cache
def load_gpflow() -> None:
    """Import GPflow, and with it TensorFlow."""
    check_gpflow()
    devices.share_gpu_memory()
    devices.preload_cusolver()
    warnings.filterwarnings("ignore", "invalid escape sequence", SyntaxWarning, ".*gpflow")
    with start_up_log_hidden():
        # GPflow otherwise spends ten seconds of its import on adding shapes to its docstrings.
        shapes = importlib.import_module("check_shapes")
        docstring_format = shapes.get_rewrite_docstrings()
        shapes.set_rewrite_docstrings(None)
        try:
            importlib.import_module("gpflow")
        finally:
            shapes.set_rewrite_docstrings(docstring_format)
