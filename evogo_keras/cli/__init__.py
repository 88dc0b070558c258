"""The `evogo` command: arguments in, tables out."""
