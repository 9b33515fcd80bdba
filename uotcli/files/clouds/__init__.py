"""Point clouds with their weights and labels, and cost matrices, from the files of many fields."""

from uotcli.files.clouds.costs import read_costs
from uotcli.files.clouds.pair import Cloud, Side, read_cloud_pair
from uotcli.files.clouds.weights import read_weights

__all__ = ["Cloud", "Side", "read_cloud_pair", "read_costs", "read_weights"]
