"""Phase 1, data preparation: from the evaluations to what the models are trained on."""
