"""Solves between point clouds: held in memory, streamed, or as a differentiable loss."""
