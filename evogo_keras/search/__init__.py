"""One generation. Start at `paper.py` or `adaptive.py`; each phase's parts lie beside them."""
