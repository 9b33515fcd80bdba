"""Time and memory of whole `uot solve` processes at default settings, up to a million points a side."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from harness import UOT, compile_uot, print_table, run_process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", nargs=2, type=Path, action="append", default=[], help="two cloud files to time too")
    pairs = parser.parse_args().pair
    draw, rows, results = np.random.default_rng(0), [], {}
    shapes = {"uniform": lambda size: draw.random(size), "Gaussian": lambda size: draw.normal(size=size)}
    compile_uot()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)

        def measure(label: str, source: Path, target: Path) -> tuple[float, float]:
            run = run_process(*UOT, "solve", source, target, "-o", scratch / "run", "--json")
            summary = json.loads(run.lines[0])
            size = f"{summary['source_points']:,} × {summary['target_points']:,}"
            figures = summary["kernel"], summary["iterations"], summary["seconds"], run.seconds, f"{run.megabytes:.0f}"
            rows.append((label, size, summary["dimensions"], *figures))
            return summary["seconds"], run.megabytes

        for shape, count, dim in [*((s, n, 3) for s in shapes for n in (10**5, 10**6)), ("uniform", 10**5, 10)]:
            np.save(scratch / "a.npy", shapes[shape]((count, dim)))
            np.save(scratch / "b.npy", shapes[shape]((count, dim)) + (0.5 if shape == "Gaussian" else 0))
            results[shape, count, dim] = measure(shape, scratch / "a.npy", scratch / "b.npy")
        for source, target in pairs:
            measure(source.stem, source, target)
    print_table(
        "Default settings", ["clouds", "points", "d", "kernel", "iterations", "solve s", "process s", "peak MB"], rows
    )


if __name__ == "__main__":
    main()
