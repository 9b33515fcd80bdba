"""Time and memory of whole `uot solve` processes at default settings, up to a million points a side."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from harness import UOT, print_table, run_process, verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", nargs=2, type=Path, action="append", default=[], help="two cloud files to time too")
    pairs = parser.parse_args().pair
    draw, rows, results = np.random.default_rng(0), [], {}
    shapes = {"uniform": lambda size: draw.random(size), "Gaussian": lambda size: draw.normal(size=size)}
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
    print()
    for shape in shapes:
        (small, _), (large, peak) = results[shape, 10**5, 3], results[shape, 10**6, 3]
        met = verdict(large / small <= 12 and peak < 3000)
        print(f"{shape}, 3-D: 10⁶ takes {large / small:.1f}× the solve of 10⁵ (≤ 12×, in under 3 GB: {met})")
    print(f"10⁵ in 10-D in under 1 GB: {verdict(results['uniform', 10**5, 10][1] < 1000)}")


if __name__ == "__main__":
    main()
