"""A time course: the solves between its times, and what follows from their plans."""
