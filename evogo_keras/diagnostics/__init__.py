"""What `evogo doctor` checks and times on a device. Only fitting a new reference needs GPflow."""

from evogo_keras.runtime import backend

backend.load_keras()
