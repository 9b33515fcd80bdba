"""`distance` beside POT's exact solver, and `barycenter` beside its free-support barycentre. The peers run once."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import ot
from clouds import Pair, cells, cytometry, gaussian, lidar, uniform
from harness import print_table, timed, warn_of_pinned_blas

import uotcli

Maker = Callable[[int], Pair]
PEER_STEPS = 2  # of POT's barycentre: for two clouds one finds it and one confirms it


def exact(x: np.ndarray, y: np.ndarray) -> float:
    return float(ot.emd2([], [], ot.dist(x, y), numItermax=10**10)) ** 0.5


def distances(cases: list[tuple[str, Maker, tuple[int, ...]]]) -> Iterator[list[object]]:
    for name, make, counts in cases:
        for count in counts:
            x, y = make(count)
            ours, found = timed(partial(uotcli.distance, x, y), 9 if count < 1000 else 3 if count <= 10_000 else 1)
            row = [name, f"{count:,}", f"{found.upper / found.lower - 1:.2%}", ours]
            if count > 10_000:
                yield [*row, f"needs {8 * count**2 / 1e9:.0f} GB for its costs", ""]
                continue
            theirs, truth = timed(partial(exact, x, y), 9 if count < 1000 else 1)
            assert found.lower <= truth * (1 + 1e-9) and truth <= found.upper * (1 + 1e-9)
            yield [*row, theirs, theirs / ours]


def barycenters(count: int) -> Iterator[list[object]]:
    x, y = gaussian(count, 2)
    clouds = [x * [1, 0.4], y @ [[0.5, 0.5], [-1, 1]] + 3]
    means, covariances = np.array([cloud.mean(0) for cloud in clouds]), np.array([np.cov(cloud.T) for cloud in clouds])
    spreads = np.linalg.eigvalsh(ot.gaussian.bures_wasserstein_barycenter(means, covariances)[1]) ** 0.5
    peer = partial(ot.lp.free_support_barycenter, clouds, [ot.unif(count)] * 2, clouds[0], numItermax=PEER_STEPS)
    for name, call in (("uot", partial(uotcli.barycenter, clouds)), (f"POT, at most {PEER_STEPS} steps", peer)):
        seconds, points = timed(call)
        error = abs(np.linalg.eigvalsh(np.cov(points.T)) ** 0.5 / spreads - 1).max()
        objective = np.mean([uotcli.distance(points, cloud, tol=1e-4).value ** 2 for cloud in clouds])
        yield [name, seconds, f"{error:.2%}", f"{objective:.4f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with clouds/cyto_*.csv and clouds/lidar_*.ply")
    arguments = parser.parse_args()
    warn_of_pinned_blas()
    uotcli.distance(*uniform(50, 2))
    cases = [
        ("Gaussians, 3-D", partial(gaussian, dim=3), (250, 5000, 10_000, 100_000)),
        ("two uniform samples, 2-D", partial(uniform, dim=2), (250, 5000, 100_000)),
        ("clusters, 50-D", cells, (250, 5000)),
    ]
    if arguments.data:
        cases.append(("cytometry, 7-D", partial(cytometry, arguments.data), (250, 5000, 10_000)))
        cases.append(("lidar scans, 3-D", partial(lidar, arguments.data), (5000, 69_088)))
    header = ["clouds", "points", "bracket", "uot, s", "`ot.emd2`, s", "times faster"]
    print_table("W₂ within 1%", header, distances(cases))
    header = ["", "seconds", "error of the spread", "mean squared distance"]
    print_table("The barycentre of two Gaussians of 5,000 points", header, barycenters(5000))


if __name__ == "__main__":
    main()
