"""`evogo doctor`: what a bug report needs to say about an installation."""

import argparse
import os
import platform
from importlib import metadata
from typing import Any

from evogo_keras import __version__
from evogo_keras.cli import options
from evogo_keras.evaluation.tasks import core_count
from evogo_keras.runtime import backend, devices

_LIBRARIES = (
    *("keras", "tensorflow", "jax", "jaxlib", "gpflow", "numpy", "scipy", "distributed", "optuna"),
    *("jax-cuda12-plugin", "nvidia-cudnn-cu12", "nvidia-cusolver-cu12"),
)
#: By name, since the output is for pasting in public, and other programs' secrets begin alike.
_SETTINGS = (
    *("KERAS_BACKEND", "CUDA_VISIBLE_DEVICES", "NVIDIA_TF32_OVERRIDE", "XLA_FLAGS"),
    *("JAX_PLATFORMS", "JAX_ENABLE_X64", "TF_DETERMINISTIC_OPS", *devices.SHARED_MEMORY),
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("doctor", help="show versions and devices, and check the GP")
    parser.set_defaults(handle=handle)
    options.add_backend(parser)


def handle(_: argparse.Namespace) -> int:
    """The facts come first, since they matter most when the imports fail."""
    _show("evogo-keras", __version__)
    _show("python", f"{platform.python_version()} on {platform.platform()}, {core_count()} cores")
    for name in _LIBRARIES:
        _show(name, _version(name))
    for name in (name for name in _SETTINGS if name in os.environ):
        _show(name, os.environ[name])
    _show("back end", backend.name())
    _show("NVIDIA GPUs visible", devices.visible_gpus())

    backend.load_keras()
    from evogo_keras.models.agreement import TOLERANCE, frozen_errors

    _show("training", devices.in_use())
    _show("GP fit", devices.described("tensorflow"))
    errors = frozen_errors()
    is_good = all(error <= TOLERANCE for error in errors)
    sizes = "the mean is off by {:.1e}, and the deviation by {:.1e}".format(*errors)
    verdict = "agrees with GPflow" if is_good else "DIFFERS from GPflow"
    _show("frozen GP", f"{verdict}: {sizes}; the limit is {TOLERANCE:.0e}")
    if not is_good:
        print("Please report this. Until it is fixed, set CUDA_VISIBLE_DEVICES=-1 to use the CPU.")
    return int(not is_good)


def _show(name: str, value: Any) -> None:
    print(f"{name:<21} {value}", flush=True)


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
