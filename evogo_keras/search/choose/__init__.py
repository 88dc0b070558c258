"""Phase 4, for small batches, constraints and several objectives: the GPs choose from a pool."""
