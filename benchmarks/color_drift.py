"""`uot match --per-frame` on pans across photos whose colours are made to wander, beside no grade and one LUT."""

import argparse
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from harness import SAMPLES, UOT, photos_in, print_table, run_process
from PIL import Image

FRAMES, SIZE = 96, (480, 270)
WIDTHS = 2.6  # of the photo, in frames: the camera leaves its first view behind before two thirds of the clip
Wander = Callable[[np.ndarray, int], np.ndarray]


def pan(photo: Path, count: int = FRAMES, size: tuple[int, int] = SIZE) -> list[np.ndarray]:
    with Image.open(photo) as file:
        file.draft("RGB", (3 * size[0], 3 * size[1]))
        image = file.convert("RGB")
    width = image.width / WIDTHS
    height = min(width * size[1] / size[0], image.height)
    corners = (
        ((image.width - width) * t, (image.height - height) * (0.35 + 0.3 * t)) for t in np.linspace(0, 1, count)
    )
    boxes = ((x, y, min(x + width, image.width), y + height) for x, y in corners)
    return [np.asarray(image.resize(size, Image.Resampling.LANCZOS, box)) for box in boxes]


def drifting(rgb: np.ndarray, number: int) -> np.ndarray:
    """Darker, warmer, harder and more saturated, as generated video becomes."""
    t, grey = number / FRAMES, rgb.mean(-1, keepdims=True)
    return (grey + (1 + 0.2 * t) * (rgb - grey)).clip(0) ** (1 + 0.25 * t) * (1 - t * np.array([0.03, 0.14, 0.27]))


def hunting(rgb: np.ndarray, number: int) -> np.ndarray:
    """Exposure and white balance swing to and fro, the frames flicker, and the exposure drops by a stop halfway."""
    swing = 0.9 + 0.1 * np.cos(number / 5) - 0.04 * np.sin(number / 9) ** 2 * np.array([0, 1, 2])
    flicker = 1 - 0.05 * np.random.default_rng(number).random()
    return rgb * swing * flicker * (0.73 if number >= FRAMES // 2 else 1)


def wandered(frames: Sequence[np.ndarray], wander: Wander) -> list[np.ndarray]:
    return [(255 * wander(frame / 255, n).clip(0, 1) + 0.5).astype(np.uint8) for n, frame in enumerate(frames)]


def write(path: Path, frames: Sequence[np.ndarray], rate: int = 24) -> Path:
    """As H.264 of good quality, in the BT.601 that a small clip without tags is taken for."""
    height, width, _ = frames[0].shape
    coding = ("-vf", "scale=flags=accurate_rnd+full_chroma_int", "-pix_fmt", "yuv420p", "-preset", "veryfast")
    raw = ("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{width}x{height}", "-r", str(rate), "-i", "-")
    subprocess.run(
        ["ffmpeg", "-v", "error", "-y", *raw, *coding, "-crf", "16", path], input=np.array(frames).tobytes(), check=True
    )
    return path


def read(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    raw = ("-vf", "scale=flags=accurate_rnd+full_chroma_int", "-f", "rawvideo", "-pix_fmt", "rgb24", "-")
    return np.frombuffer(subprocess.check_output(["ffmpeg", "-v", "error", "-i", path, *raw]), np.uint8).reshape(
        -1, *shape
    )


def errors(frames: Sequence[np.ndarray], truth: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """In levels: each frame's mean error over 6×6 blocks, and how far its mean error jumps from its neighbours'."""
    count, (height, width, _) = len(truth), truth[0].shape
    misses = (np.array(frames, np.int16) - np.array(truth)).reshape(count, height // 6, 6, width // 6, 6, 3)
    blocks = misses.sum(2, np.int16).sum(3) / 36
    return np.abs(blocks).mean((1, 2, 3)), np.abs(np.diff(blocks.mean((1, 2)), 2, axis=0)).max(1) / 2


def measured(photo: Path, wander: Wander, scratch: Path) -> dict[str, tuple[float, float]]:
    """Each method's worst frame, and worst flicker."""
    truth, output = pan(photo), scratch / "matched.mkv"
    clip, steady = write(scratch / "clip.mp4", wandered(truth, wander)), write(scratch / "steady.mp4", truth)
    Image.fromarray(truth[0]).save(still := scratch / "first.png")
    results = {"the clip without drift": read(steady, truth[0].shape), "untouched": read(clip, truth[0].shape)}
    for name, arguments in {
        "one LUT": (still,),
        "--per-frame, to the first frame": (still, "--per-frame"),
        "--per-frame, to the clip without drift": (steady, "--per-frame"),
    }.items():
        run_process(*UOT, "match", clip, *arguments, "-o", output, "--quiet")
        results[name] = read(output, truth[0].shape)
    return {name: tuple(part.max() for part in errors(frames, truth)) for name, frames in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    photos = photos_in(parser.parse_args().photos)
    with tempfile.TemporaryDirectory() as name:
        for wander in (drifting, hunting):
            cases = [measured(photo, wander, Path(name)) for photo in photos]
            figures = {method: np.array([case[method] for case in cases]) for method in cases[0]}
            print_table(
                f"{len(photos)} {wander.__name__} pans",
                ["method", "worst frame, mean", "worst frame of all", "worst flicker"],
                ((method, each[:, 0].mean(), *each.max(0)) for method, each in figures.items()),
            )


if __name__ == "__main__":
    main()
