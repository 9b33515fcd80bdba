"""The differentiable loss, its batches and its derivatives."""
