"""How many threads a solve may use, and running array work on them."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

AT_ONCE = 1 << 21  # values in a piece of something large: little memory, yet little of Python's overhead
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

_count: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    return _count.get() or available_threads()


def available_threads() -> int:
    """The cores that this process may run on, within its container's quota and any limit that the user has set."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, *_quotas()]
    with suppress(ValueError):
        limits.append(int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]))
    if torch_threads := getattr(sys.modules.get("torch"), "get_num_threads", None):
        limits.append(torch_threads())  # 1 in a DataLoader's workers
    return min(limit for limit in limits if limit > 0)


@contextmanager
def using_threads(count: int | str) -> Iterator[None]:
    token = _count.set(thread_count() if count == "auto" else int(count))
    try:
        yield
    finally:
        _count.reset(token)


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """The results in order. NumPy computes on one thread but releases the interpreter while it does."""
    items = list(items)
    if min(thread_count(), len(items)) <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with using_threads(1):
        context = copy_context()  # carries NumPy's error state too
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(lambda item: context.copy().run(work, item), items)
    finally:
        pool.shutdown(cancel_futures=True)


def chunks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@cache
def _quotas() -> list[int]:
    """In cores, of this process's control groups and their ancestors, in either version of the interface."""
    quotas = []
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()):
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            group = Path(path.lstrip("/"))
            for folder in (CGROUPS / controllers / part for part in (group, *group.parents)):
                with suppress(OSError, ValueError):  # "max" is no limit
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    quotas.append(math.ceil(quota / period))
    return quotas
