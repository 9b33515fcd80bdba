"""The result of a solve, and its plan: applied without being built, or stored."""
