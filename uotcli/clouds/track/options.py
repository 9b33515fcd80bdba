"""The settings of a time course's solves."""

from dataclasses import dataclass

from uotcli.errors import InputError
from uotcli.options import CloudOptions


@dataclass(frozen=True, kw_only=True)
class TrackOptions(CloudOptions):
    """Every later cell has an ancestor, so that side is balanced unless it is given a ρ or a penalty."""

    target_penalty: str = "auto"

    def __post_init__(self) -> None:
        if self.target_penalty == "auto":
            object.__setattr__(self, "target_penalty", "balanced" if self.rho_target is None else "kl")
        if self.divergence or self.mass is not None:
            raise InputError(f"a time course takes no {'divergence' if self.divergence else 'mass'}")
        super().__post_init__()
