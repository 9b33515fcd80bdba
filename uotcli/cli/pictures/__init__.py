"""The work of `uot transfer`, `uot match` and `uot apply`."""
