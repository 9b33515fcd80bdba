"""The errors and warnings that carry a message meant for the user."""

import errno
import re
import warnings
from collections.abc import Iterable, Iterator


class UotError(Exception):
    """Something failed while running, such as a full disk. The command line exits with status 1."""


class InputError(UotError, ValueError):
    """An input or a setting cannot be used. The command line exits with status 2."""


class UnknownKeyword(InputError, TypeError):
    """Also a TypeError, as Python raises for any other function."""


class UotWarning(UserWarning):
    """The result is valid, but probably not what was meant."""


class Notes:
    """What the user should be told, each thing once and in the order in which it came up."""

    def __init__(self, *texts: str) -> None:
        self._texts = dict.fromkeys(texts)

    def add(self, *texts: str) -> None:
        self._texts.update(dict.fromkeys(texts))

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)


def warn(messages: Iterable[str]) -> None:
    """From a public function, to the line that called it."""
    for message in messages:
        warnings.warn(message, UotWarning, stacklevel=3)


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def is_out_of_memory(error: BaseException) -> bool:
    """torch reports most failed allocations as a RuntimeError, as it does faults such as an illegal memory access."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    signs = r"out of memory|can't allocate memory|not enough memory|STATUS_ALLOC_FAILED|bad_alloc|Invalid buffer size"
    return isinstance(error, RuntimeError) and bool(re.search(signs, first_line(error)))


def machine_failure(error: BaseException) -> str | None:
    """In one line, an error that is the machine's; None for any other, which is a bug and keeps its traceback."""
    if is_out_of_memory(error):
        return "out of memory"
    if isinstance(error, RuntimeError) and re.search(r"\b(CUDA|HIP|MPS|NCCL|CU[A-Z]+_STATUS)", first_line(error)):
        return f"the GPU failed: {first_line(error)}; try device cpu"
    return None
