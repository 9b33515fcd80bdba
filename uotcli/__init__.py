"""Fast, certified unbalanced optimal transport for point clouds and colour transfer.

The names below are the public interface; the modules that they come from are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uotcli.errors import InputError, UotError, UotWarning

if TYPE_CHECKING:
    from uotcli.clouds.barycenter import barycenter
    from uotcli.clouds.distance.api import Distance, distance, distances
    from uotcli.clouds.loss.api import loss
    from uotcli.clouds.solve import solve
    from uotcli.clouds.track.api import track
    from uotcli.clouds.track.course import TimeCourse
    from uotcli.color.api import match, transfer
    from uotcli.color.result import Transfer
    from uotcli.solution.solution import Solution
    from uotcli.solution.sparse_plan import SparsePlan
    from uotcli.solvers.progress import Interrupted, Progress

__version__ = "0.2.0"
__all__ = [
    "Distance",
    "InputError",
    "Interrupted",
    "Progress",
    "Solution",
    "SparsePlan",
    "TimeCourse",
    "Transfer",
    "UotError",
    "UotWarning",
    "barycenter",
    "distance",
    "distances",
    "loss",
    "match",
    "solve",
    "track",
    "transfer",
]

# Loaded on first use, so that `uot --help` imports no array library and only `loss` imports torch.
_MODULES = {
    "Distance": "clouds.distance.api",
    "Interrupted": "solvers.progress",
    "Progress": "solvers.progress",
    "Solution": "solution.solution",
    "SparsePlan": "solution.sparse_plan",
    "TimeCourse": "clouds.track.course",
    "Transfer": "color.result",
    "barycenter": "clouds.barycenter",
    "distance": "clouds.distance.api",
    "distances": "clouds.distance.api",
    "loss": "clouds.loss.api",
    "match": "color.api",
    "solve": "clouds.solve",
    "track": "clouds.track.api",
    "transfer": "color.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"uotcli.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
