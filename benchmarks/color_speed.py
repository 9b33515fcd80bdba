"""Whole `uot transfer` processes against importing torch, and batches against IDT with regrain."""

import argparse
import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from color_rivals import idt
from harness import SAMPLES, UOT, load_photo, photos_in, print_table, run_process, timed, verdict
from PIL import Image

MEGAPIXEL, TWENTY_MEGAPIXELS = (1024, 1024), (5470, 3646)


def save_all(photos: list[Path], size: tuple[int, int], folder: Path, suffix: str) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{photo.stem}{suffix}" for photo in photos]
    for photo, path in zip(photos, paths, strict=True):
        Image.fromarray(load_photo(photo, size, crop=True)).save(path, quality=95)
    return paths


def single_images(images: list[Path], scratch: Path) -> Iterator[tuple[object, ...]]:
    """Each photo goes to the next. The import is timed between the runs, so that both see the same machine."""
    imports, raw, default = [], [], []
    for source, target in zip(images, [*images[1:], images[0]], strict=True):
        imports.append(run_process(sys.executable, "-c", "import torch").seconds)
        command = (*UOT, "transfer", source, target, "-o", scratch / "one.png", "--json")
        raw.append(run_process(*command, "--raw"))
        default.append(run_process(*command))
    peer, peak = statistics.median(imports), max(run.megabytes for run in raw)
    for name, seconds, limit in (
        ("`--raw`, whole process", [run.seconds for run in raw], 2),
        ("`--raw`, the solve alone", [json.loads(run.lines[0])["seconds"] for run in raw], 0.5),
        ("default, whole process", [run.seconds for run in default], 2.5),
    ):
        worst = max(seconds) / peer
        yield name, statistics.median(seconds), max(seconds), peer, worst, f"≤ {limit}: {verdict(worst <= limit)}"
    print(f"\nPeak memory with `--raw`: {peak:.0f} MB (under 1 GB: {verdict(peak < 1000)})")


def batch(name: str, images: list[Path], scratch: Path, peer_runs: int, factor: int) -> tuple[object, ...]:
    """Our time has the import, reading and writing in it; the peer's has none of them."""
    *sources, target = images
    ours = run_process(*UOT, "transfer", *sources, target, "-o", scratch / "batch", "--quiet")
    regrain, look = idt(regrain=True), load_photo(target)
    peer = statistics.mean(timed(lambda s=s: regrain(s, look))[0] for s in map(load_photo, sources[:peer_runs]))
    each = ours.seconds / len(sources)
    met = peer / each >= factor and ours.megabytes < 2000
    return name, len(sources), each, peer, peer / each, f"{ours.megabytes:.0f}", f"≥ {factor}×, < 2 GB: {verdict(met)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    photos = photos_in(parser.parse_args().photos)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        small = save_all(photos, MEGAPIXEL, scratch / "small", ".png")
        header = ["1024²", "median s", "slowest s", "`import torch` s", "slowest ÷ import", "target"]
        print_table("One image", header, list(single_images(small, scratch)))
        large = save_all(photos, TWENTY_MEGAPIXELS, scratch / "large", ".jpg")
        header = ["size", "images", "uot s an image", "IDT with regrain s", "times faster", "peak MB", "target"]
        rows = [batch("1024² PNG", small, scratch, len(small), 1), batch("20 MP JPEG", large, scratch, 2, 5)]
        print_table("Batches", header, rows)


if __name__ == "__main__":
    main()
