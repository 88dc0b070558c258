"""Batches and results as CSV, TSV and xlsx files, as people save them."""
