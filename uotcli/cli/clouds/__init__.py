"""The settings and the work of the commands on clouds, and of `uot plot`."""
