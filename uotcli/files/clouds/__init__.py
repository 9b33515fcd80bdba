"""Point clouds with their weights and labels, and cost matrices, from the files of many fields."""

from uotcli.files.clouds.cloud import Cloud, Reading, Side
from uotcli.files.clouds.costs import read_costs
from uotcli.files.clouds.read import read_clouds
from uotcli.files.clouds.weights import read_weights

__all__ = ["Cloud", "Reading", "Side", "read_clouds", "read_costs", "read_weights"]
