"""From a run to its next batch. `plan.py` says which method makes it, and each has a folder."""
