"""Colour transfer: from pixels to palettes, and from a plan back to a picture or a LUT."""
