"""Timing, memory, photos and tables for the benchmarks."""

import compileall
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from PIL import Image

T = TypeVar("T")

SAMPLES = Path(__file__).resolve().parent.parent / "sample_images"
SETTLING = 0.2  # seconds for which BLAS's threads go on spinning after whatever ran before
UOT = (sys.executable, "-m", "uotcli")
# A child's peak memory starts at its parent's, so the command is started from a small go-between.
MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); status = subprocess.call(sys.argv[1:]);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


@dataclass(frozen=True)
class Finished:
    seconds: float
    megabytes: float
    lines: list[str]


def run_process(*command: object, checkout: Path | None = None, status: int = 0) -> Finished:
    """With `checkout`, `UOT` is the one in that folder: an earlier commit, with its kernels built in place."""
    arguments = [sys.executable, "-c", MEASURE, *map(str, command)]
    done = subprocess.run(arguments, cwd=checkout, stdout=subprocess.PIPE, text=True)
    assert done.returncode == status, command
    *lines, last = done.stdout.splitlines()
    seconds, peak = map(float, last.split())
    return Finished(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), lines)


def compile_uot(checkout: Path | None = None) -> None:
    """pip compiles what it installs, torch too, but not a checkout that is installed for editing."""
    compileall.compile_dir((checkout or SAMPLES.parent) / "uotcli", quiet=1)


def import_torch() -> float:
    return run_process(sys.executable, "-c", "import torch").seconds


def save_photos(photos: list[Path], size: tuple[int, int], folder: Path, suffix: str) -> list[Path]:
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{photo.stem}{suffix}" for photo in photos]
    for photo, path in zip(photos, paths, strict=True):
        Image.fromarray(load_photo(photo, size, crop=True)).save(path, quality=95)
    return paths


def in_turn(items: Sequence[T]) -> list[tuple[T, T]]:
    """Each with the next."""
    return list(zip(items, [*items[1:], items[0]], strict=True))


def timed(call: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median time, and the last result."""
    times = []
    time.sleep(SETTLING)
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def photos_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".png", ".jpg"))


def load_photo(path: Path, size: tuple[int, int] | None = None, *, crop: bool = False) -> np.ndarray:
    """The photo's middle at this size: cut out with `crop` if the photo is large enough, otherwise resampled."""
    image = Image.open(path).convert("RGB")
    if size:
        fit = min(image.width / size[0], image.height / size[1])
        width, height = (length * (min(fit, 1) if crop else fit) for length in size)
        width, height = min(width, image.width), min(height, image.height)
        left, top = (image.width - width) // 2, (image.height - height) // 2
        image = image.resize(size, Image.Resampling.LANCZOS, (left, top, left + width, top + height))
    return np.array(image)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def warn_of_pinned_blas() -> None:
    if "OPENBLAS_CORETYPE" in os.environ:
        print("OPENBLAS_CORETYPE is set, which slows the peers: unset it and OPENBLAS_L2_SIZE", file=sys.stderr)
