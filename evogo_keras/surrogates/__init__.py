"""Models of the objective: fitted once a generation, then frozen as Keras layers."""

from evogo_keras.runtime import backend

backend.load_keras()
