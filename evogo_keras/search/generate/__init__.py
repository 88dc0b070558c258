"""Phase 3, population generation: the trained γ makes the next batch."""
