"""Point clouds and their weights, from NumPy, PLY and text files."""

from uotcli.files.clouds.pair import Cloud, read_cloud_pair
from uotcli.files.clouds.weights import read_weights

__all__ = ["Cloud", "read_cloud_pair", "read_weights"]
