"""What is asked: the variables, and how far a run may go."""

from evogo_keras.space.space import Array, Points, Space

__all__ = ["Array", "Points", "Space"]
