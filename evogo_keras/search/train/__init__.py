"""Phase 2, model training: fit the surrogate, freeze it, and train the generators through it."""

from evogo_keras.runtime import backend

backend.load_keras()
