"""Batches of `uot transfer` against IDT with regrain."""

import argparse
import statistics
import tempfile
from pathlib import Path

from color_rivals import idt
from harness import SAMPLES, UOT, compile_uot, load_photo, photos_in, print_table, run_process, save_photos, timed

MEGAPIXEL, TWENTY_MEGAPIXELS = (1024, 1024), (5470, 3646)


def batch(name: str, images: list[Path], scratch: Path, peer_runs: int) -> tuple[object, ...]:
    """Our time has the import, reading and writing in it; the peer's has none of them."""
    *sources, target = images
    ours = run_process(*UOT, "transfer", *sources, target, "-o", scratch / "batch", "--quiet")
    regrain, look = idt(regrain=True), load_photo(target)
    peer = statistics.mean(timed(lambda s=s: regrain(s, look))[0] for s in map(load_photo, sources[:peer_runs]))
    each = ours.seconds / len(sources)
    return name, len(sources), each, peer, peer / each, f"{ours.megabytes:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    photos = photos_in(parser.parse_args().photos)
    compile_uot()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        small = save_photos(photos, MEGAPIXEL, scratch / "small", ".png")
        large = save_photos(photos, TWENTY_MEGAPIXELS, scratch / "large", ".jpg")
        header = ["size", "images", "uot s an image", "IDT with regrain s", "times faster", "peak MB"]
        rows = [batch("1024² PNG", small, scratch, len(small)), batch("20 MP JPEG", large, scratch, 2)]
        print_table("Batches", header, rows)


if __name__ == "__main__":
    main()
