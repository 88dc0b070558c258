"""The GPU: sharing its memory, helping TensorFlow to find it, and noticing when it is not used."""

import contextlib
import ctypes
import importlib
import os
import sys
import warnings
from importlib import metadata
from pathlib import Path

from evogo_keras.errors import EvoGOWarning

#: Each library would otherwise claim the whole GPU, in every process.
SHARED_MEMORY = {"TF_FORCE_GPU_ALLOW_GROWTH": "true", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def share_gpu_memory() -> None:
    """The user's own settings win."""
    for name, value in SHARED_MEMORY.items():
        os.environ.setdefault(name, value)


def preload_cusolver() -> None:
    """TensorFlow 2.21 does not search that wheel's folder, but takes a library that is loaded."""
    for folder in sys.path:
        for library in Path(folder, "nvidia", "cusolver", "lib").glob("libcusolver.so.*"):
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(library))
                return


def visible_gpus() -> int:
    """How many NVIDIA's driver offers this process."""
    count = ctypes.c_int(0)
    with contextlib.suppress(OSError, AttributeError):
        driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
        if driver.cuInit(0) == 0:
            driver.cuDeviceGetCount(ctypes.pointer(count))
    return count.value


def gpus_of(backend: str) -> list[str]:
    """The accelerators that a back end can use. This imports it."""
    library = importlib.import_module(backend)
    if backend == "jax":
        return [device.device_kind for device in library.devices() if device.platform != "cpu"]
    details = library.config.experimental.get_device_details
    return [
        details(d).get("device_name", d.name) for d in library.config.get_visible_devices("GPU")
    ]


def in_use() -> str | None:
    """As in "jax on the CPU"; None before Keras is loaded."""
    if "keras" not in sys.modules:
        return None
    return described(sys.modules["keras"].backend.backend())


def described(backend: str) -> str:
    return f"{backend} on {next(iter(gpus_of(backend)), 'the CPU')}"


def warn_of_an_idle_gpu(backend: str) -> None:
    """The libraries' own warnings are in the log that is hidden."""
    if not visible_gpus() or gpus_of(backend) or _is_cpu_wanted(backend):
        return
    # The extras would replace the newest libraries by those that GPflow declares.
    is_newest = backend == "jax" and not metadata.version("numpy").startswith("1.")
    remedy = '"jax[cuda13]"' if is_newest else f'".[cuda-{backend}]"'
    warnings.warn(
        f"A GPU is visible, but {backend} runs on the CPU. To use it, run pip install "
        f"{remedy} in the checkout, and then `evogo doctor`. To stay on the CPU "
        "without this warning, set CUDA_VISIBLE_DEVICES=-1.",
        EvoGOWarning,
        stacklevel=2,
    )


def _is_cpu_wanted(backend: str) -> bool:
    config = importlib.import_module(backend).config
    return (
        config.jax_platforms == "cpu"
        if backend == "jax"
        else bool(config.list_physical_devices("GPU"))
    )
