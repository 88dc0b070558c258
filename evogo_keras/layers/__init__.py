"""Keras building blocks that the generators and the surrogates share."""

from evogo_keras import backend

backend.load_keras()
