"""Shields a computation from the caller's global settings, and the caller from ours."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any, ParamSpec, Self, TypeVar

import numpy as np

from uotcli.options import Options
from uotcli.threads import using_threads

P = ParamSpec("P")
R = TypeVar("R")


class Guard:
    """Every public entry point computes inside one."""

    def __init__(self, options: Options) -> None:
        self._options, self._stack = options, ExitStack()

    def __enter__(self) -> Self:
        if self._options.needs_torch:
            import_module("torch")
        with ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))  # infinities are part of the log domain
            stack.enter_context(_serial_blas.held())
            if _blas(True):
                stack.enter_context(_one_blas_thread(per_thread=True))
            if "torch" in sys.modules:  # otherwise the caller has no torch state
                from uotcli.backend.torch_state import plain_arithmetic, torch_threads

                stack.enter_context(plain_arithmetic())
                stack.enter_context(_full_precision.held())
                stack.enter_context(torch_threads(self._options.threads if self._options.needs_torch else "auto"))
            stack.enter_context(using_threads(self._options.threads))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def outside(self, call: Callable[P, R]) -> Callable[P, R]:
        """For the caller's own code, such as a callback: it runs under the caller's settings."""

        def unguarded(*args: P.args, **kwargs: P.kwargs) -> R:
            self.__exit__()
            try:
                return call(*args, **kwargs)
            finally:
                self.__enter__()

        return unguarded

    def drawing_outside(self, items: Iterable[R]) -> Iterator[R]:
        """The same for the code behind a caller's iterator."""
        draw = self.outside(self.outside(iter)(items).__next__)
        with suppress(StopIteration):
            while True:
                yield draw()


class ProcessWide:
    """A setting that all threads see: the first to come applies it, and the last to leave puts the old one back."""

    def __init__(self, apply: Callable[..., AbstractContextManager[Any]]) -> None:
        self._apply, self._lock, self._holders, self._stack = apply, threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self, *arguments: Any) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._stack.enter_context(self._apply(*arguments))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._stack.close()


@cache
def _every_blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _blas(per_thread: bool) -> list[Any]:
    """The libraries whose limit may hold for the calling thread alone, or else those where it holds for all."""
    every = _every_blas()
    return [
        every.select(filepath=info["filepath"])
        for info in every.info()
        if per_thread == (info["internal_api"] == "mkl" or info.get("threading_layer") == "openmp")
    ]


@contextmanager
def _one_blas_thread(per_thread: bool) -> Iterator[None]:
    """BLAS's own threads spin after each product. On a busy machine they starve the threads that have work."""
    counts = [(library, count) for library in _blas(per_thread) if (count := library.info()[0]["num_threads"]) > 1]
    try:
        for library, _ in counts:
            _limit(library, 1)
        yield
    finally:
        for library, count in counts:
            _limit(library, count)


def _limit(library: Any, count: int) -> None:
    library.limit(limits=count)
    with library.limit(limits=count):  # threadpoolctl obeys only this thread from now on, until a block has ended
        pass


_serial_blas = ProcessWide(lambda: _one_blas_thread(per_thread=False))


_full_precision = ProcessWide(lambda: import_module("uotcli.backend.torch_state").full_precision_products())
