"""Products in full precision. On NVIDIA's GPUs, both back ends default to TF32's ten bits."""

import importlib

import keras
from keras import ops

from evogo_keras.layers.frozen import Tensor


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """`ops.matmul`, and its gradient, whatever the global setting is."""
    a, b = ops.convert_to_tensor(a), ops.convert_to_tensor(b)
    if keras.backend.backend() == "jax":
        return importlib.import_module("jax.numpy").matmul(a, b, precision="highest")
    config = importlib.import_module("tensorflow").config
    if (
        config.get_visible_devices("GPU")
        and config.experimental.tensor_float_32_execution_enabled()
    ):
        # TensorFlow has no precision for one product, and TF32 never stands in for float64.
        return ops.cast(ops.matmul(ops.cast(a, "float64"), ops.cast(b, "float64")), b.dtype)
    return ops.matmul(a, b)
