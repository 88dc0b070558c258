"""Calling the objective: here, in worker processes, or on an executor."""
