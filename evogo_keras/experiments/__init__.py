"""The paper's experiments as data, one runner, and their tables and figures."""
