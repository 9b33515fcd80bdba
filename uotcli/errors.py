"""The errors and warnings that carry a message meant for the user."""

import warnings
from collections.abc import Iterable


class UotError(Exception):
    """Something failed while running, such as a full disk. The command line exits with status 1."""


class InputError(UotError, ValueError):
    """An input or a setting cannot be used. The command line exits with status 2."""


class UotWarning(UserWarning):
    """The result is valid, but probably not what was meant."""


def warn(messages: Iterable[str]) -> None:
    """From a public function, to the line that called it."""
    for message in messages:
        warnings.warn(message, UotWarning, stacklevel=3)
