"""Point clouds with their weights and labels, and cost matrices, from the files of many fields."""

from uotcli.files.clouds.cloud import Cloud
from uotcli.files.clouds.costs import read_costs
from uotcli.files.clouds.read import read_clouds
from uotcli.files.clouds.weights import read_weights
from uotcli.files.selection import Reading, Side

__all__ = ["Cloud", "Reading", "Side", "read_clouds", "read_costs", "read_weights"]
