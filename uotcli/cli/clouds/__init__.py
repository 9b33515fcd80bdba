"""The work of `uot solve` and `uot plot`."""
