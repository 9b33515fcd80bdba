"""The kernel between two palettes, in time linear in their sizes."""
