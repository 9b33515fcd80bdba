"""Inputs that many tests share."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from uotcli.files.clouds import Reading, Side, read_clouds
from uotcli.native import simd

ROOT = Path(__file__).resolve().parent.parent
UOT = [sys.executable, "-m", "uotcli"]
INSTRUCTION_SETS = simd.extension.instruction_sets() if simd.extension else ()
CLOUD_KERNELS = ["tiles", "cached", "grid", *(["native"] if INSTRUCTION_SETS else [])]

needs_ffmpeg = pytest.mark.skipif(
    not shutil.which("ffmpeg") and not os.environ.get("CI"), reason="ffmpeg is not installed"
)
needs_native = pytest.mark.skipif(not INSTRUCTION_SETS, reason="the C extension was not built")


def photo(name, width, height):
    return np.array(Image.open(ROOT / "sample_images" / name).convert("RGB").resize((width, height), Image.LANCZOS))


def pixels(path):
    return np.array(Image.open(path))


def levels_apart(first, second):
    return np.abs(first.astype(float) - second.astype(float))


def strict_json(text):
    def refuse(name):
        raise AssertionError(f"{name} is not JSON")

    return json.loads(text, parse_constant=refuse)


def summary_of(folder):
    return strict_json(Path(folder, "summary.json").read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def clustered(rng, count, dim, clusters=20):
    """Two samples of the same clusters in unlike proportions, with a decaying spectrum, as cells after a PCA."""
    spectrum = np.arange(1, dim + 1) ** -0.5
    centres = 3 * rng.normal(size=(clusters, dim))
    labels = (rng.choice(clusters, count, p=rng.dirichlet(np.full(clusters, 2.0))) for _ in range(2))
    return [(centres[label] + rng.normal(size=(count, dim))) * spectrum for label in labels]


def ffmpeg(arguments, data=None):
    return subprocess.run(
        ["ffmpeg", "-v", "error", "-y", *shlex.split(arguments)], input=data, stdout=subprocess.PIPE, check=True
    ).stdout


def read_cloud_pair(source, target, columns=None, *, map_source=False, **reading):
    """Two files or sides, with the fields of `Reading` as keywords."""
    sides = [side if isinstance(side, Side) else Side(side) for side in (source, target)]
    return read_clouds(sides, Reading(columns, **reading), map_first=map_source)
