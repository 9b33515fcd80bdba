"""OpenCV, kept to our threads, and the two ways in which the search resizes with it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from uotcli.backend.guard import ProcessWide
from uotcli.errors import UotError
from uotcli.threads import thread_count

try:
    import cv2
except ImportError as error:
    raise UotError(
        f"match needs OpenCV, which cannot be loaded ({error}); uninstall every opencv package, "
        "and then: pip install opencv-python-headless"
    ) from error

__all__ = ["cv2", "opencv_threads", "picked", "shrunk"]


@contextmanager
def _limited(count: int) -> Iterator[None]:
    callers = cv2.getNumThreads()
    cv2.setNumThreads(count)
    try:
        yield
    finally:
        cv2.setNumThreads(callers)


_limit = ProcessWide(_limited)


def opencv_threads(count: int | None = None) -> AbstractContextManager[None]:
    return _limit.held(count or thread_count())


def shrunk(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def picked(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
