"""Phase 2, model training: fit the surrogate, freeze it, and train the generators through it."""

from evogo_keras.runtime import backend, devices

backend.load_keras()
devices.warn_of_an_idle_gpu(backend.name())
