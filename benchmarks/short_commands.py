"""Whole processes as a share of importing torch, and the same on a busy machine."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import SAMPLES, UOT, compile_uot, import_torch, in_turn, photos_in, print_table, run_process, save_photos

COLOR_MATCHER = Path(sys.executable).with_name("color-matcher")
PAPER = SAMPLES.parent / "configs" / "paper_color.toml"
REPEATS = 3

Command = Sequence[object]


def against_import(name: str, commands: list[Command], status: int = 0) -> tuple[object, ...]:
    """The import is timed between the runs, so that both see the same machine. Each command counts with its median."""
    imports, seconds, peak = [], [], 0.0
    for command in commands:
        imports.append(import_torch())
        runs = [run_process(*command, status=status) for _ in range(REPEATS)]
        seconds.append(statistics.median(run.seconds for run in runs))
        peak = max(peak, *(run.megabytes for run in runs))
    typical, peer = statistics.median(seconds), statistics.median(imports)
    return name, typical, max(seconds), peer, typical / peer, max(seconds) / peer, f"{peak:.0f}"


@contextmanager
def busy_loops() -> Iterator[None]:
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def under_load(name: str, command: Command, scratch: Path) -> tuple[object, ...]:
    """The solve's own seconds, as its summary gives them. `{}` in the command stands for a number."""

    def seconds(processes: int) -> float:
        numbers = "\n".join(map(str, range(5 * processes)))
        xargs = ["xargs", "-P", str(processes), "-I", "{}", *map(str, command), "--json"]
        lines = subprocess.run(xargs, input=numbers, cwd=scratch, check=True, stdout=subprocess.PIPE, text=True).stdout
        return statistics.median(json.loads(line)["seconds"] for line in lines.splitlines())

    idle, parallel = seconds(1), seconds(os.cpu_count())
    with busy_loops():
        busy = seconds(1)
    return name, idle, busy / idle, parallel / idle


def papers_transfer(images: list[Path], scratch: Path, baseline: Path | None) -> Iterator[tuple[object, ...]]:
    for source, target in in_turn(images)[:3]:
        command = (*UOT, "transfer", source, target, "-o", scratch / "paper.png", "--config", PAPER, "--quiet")
        ours = run_process(*command).seconds
        earlier = [run_process(*command, checkout=baseline).seconds / ours] if baseline else []
        yield f"{source.stem} to {target.stem}", ours, *earlier


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    parser.add_argument("--baseline", type=Path, help="a built checkout to time the paper's colour transfer on too")
    arguments = parser.parse_args()
    compile_uot()
    with tempfile.TemporaryDirectory() as name:
        scratch, draw, rows = Path(name), np.random.default_rng(0), []
        for suffix, label in ((".jpg", "JPEG"), (".png", "PNG")):
            images = save_photos(photos_in(arguments.photos), (1024, 1024), scratch / "photos", suffix)
            ours = [(*UOT, "transfer", *pair, "-o", scratch / f"one{suffix}", "--quiet") for pair in in_turn(images)]
            theirs = [(COLOR_MATCHER, "-s", source, "-r", target) for source, target in in_turn(images)]
            rows += [against_import(f"`uot transfer`, 1024² {label}", ours)]
            rows += [against_import(f"`color-matcher`, 1024² {label}", theirs, status=1)]  # its status for success
            assert len(list(images[0].parent.glob(f"*_default{suffix}"))) == len(images)
            if label == "JPEG":
                looks = [path.with_name(f"{path.stem}_default{suffix}") for path in images]  # color-matcher's results
                matches = [
                    (*UOT, "match", *pair, "-o", scratch / "one.jpg", "--quiet")
                    for pair in zip(images, looks, strict=True)
                ]
                rows += [against_import("`uot match`, 1024² JPEG", matches)]
        clouds = {}
        for count, dim in ((2000, 3), (20_000, 3), (10_000, 10)):
            paths = [scratch / f"{side}{count}.npy" for side in "ab"]
            for path in paths:
                np.save(path, draw.random((count, dim)))
            clouds[f"{count:,} points in {dim}-D"] = (*UOT, "solve", *paths, "-o", scratch / "run{}")
        small = next(iter(clouds))
        rows.append(against_import(f"`uot solve`, {small}", [(*clouds[small], "--quiet")] * 3))
        header = ["command", "median s", "slowest s", "`import torch` s", "median ÷ import", "slowest ÷ import", "MB"]
        print_table("Whole processes", header, rows)

        jobs = {"1024² transfer": (*UOT, "transfer", *images[:2], "-o", "busy{}.png"), **clouds}
        header = ["solve", "idle s", "a busy loop on every core, ÷ idle", "`xargs -P` with one a core, ÷ idle"]
        print_table("A busy machine", header, (under_load(label, job, scratch) for label, job in jobs.items()))
        header = ["1024²", "seconds"] + (["times faster than the baseline"] if arguments.baseline else [])
        print_table("The paper's colour transfer", header, papers_transfer(images, scratch, arguments.baseline))


if __name__ == "__main__":
    main()
