"""Keras building blocks that the generators and the surrogates share."""

from evogo_keras.runtime import backend

backend.load_keras()
