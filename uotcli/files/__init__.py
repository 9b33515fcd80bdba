"""Reading and writing images, point clouds, LUTs and run folders. Nothing here imports torch."""
