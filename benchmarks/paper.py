"""Reruns every experiment of the paper through uot's own solvers: tables on stdout, figures in a folder."""

import argparse
import warnings
from pathlib import Path

import paper_batch
import paper_color
import paper_stochastic
from harness import SAMPLES, warn_of_pinned_blas
from paper_setup import Setup

import uotcli

EXPERIMENTS = {
    "averaging": paper_stochastic.averaging,
    "eps": paper_stochastic.effect_of_eps,
    "suffix": paper_stochastic.suffix_schedules,
    "acceleration": paper_batch.acceleration,
    "sinkhorn": paper_batch.against_sinkhorn,
    "color": paper_color.color_transfer,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes: shows that everything runs, and no more")
    parser.add_argument("--only", choices=EXPERIMENTS)
    parser.add_argument("--repeats", type=int, default=3, help="seeds for each stochastic curve; the paper has 20")
    parser.add_argument("--figures", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--photos", type=Path, nargs=2, default=[SAMPLES / "astronaut.png", SAMPLES / "coffee.png"])
    arguments = parser.parse_args()
    arguments.figures.mkdir(parents=True, exist_ok=True)
    setup = Setup(arguments.quick, 1 if arguments.quick else arguments.repeats, arguments.figures, arguments.photos)
    warn_of_pinned_blas()
    warnings.simplefilter("ignore", uotcli.UotWarning)  # most runs stop short on purpose
    for name in [arguments.only] if arguments.only else EXPERIMENTS:
        EXPERIMENTS[name](setup)


if __name__ == "__main__":
    main()
