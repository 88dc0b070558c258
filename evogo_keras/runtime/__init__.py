"""What the package runs on: the Keras back end and its libraries."""
