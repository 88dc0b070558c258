"""The Gaussian process: `model.py` is GPflow's, and `posterior.py` its frozen copy."""
