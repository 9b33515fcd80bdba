"""For the owner of a CUDA device: uot's GPU kernels beside GeomLoss and flash-sinkhorn, at equal accuracy.

    pip install geomloss pykeops flash-sinkhorn

Problems are KL–KL at uot's default ε and ρ. Each solver takes its cheapest setting whose potentials have a residual
of at most --residual by the definition, on sampled rows and columns. Compiling is not counted.
"""

import argparse
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import import_module

import clouds
import judge
import torch
from harness import print_table, timed

import uotcli

SCALINGS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)
Potentials = tuple[torch.Tensor, torch.Tensor]


def ours(x: torch.Tensor, y: torch.Tensor, kernel: str, tol: float) -> Potentials:
    solution = uotcli.solve(x, y, target_penalty="kl", kernel=kernel, tol=tol)
    assert solution.kernel in (kernel, "tiles"), solution.warnings
    return solution.f, solution.g


def peer(package: str, x: torch.Tensor, y: torch.Tensor, summary: dict, scaling: float, **more: object) -> Potentials:
    """Both take half the squared distance as the cost, with ε = blur² and ρ = reach²."""
    blur, reach = math.sqrt(summary["eps"] / 2), math.sqrt(summary["rho_source"] / 2)
    loss = import_module(package).SamplesLoss(
        blur=blur, reach=reach, scaling=scaling, debias=False, potentials=True, **more
    )
    f, g = loss(x, y)
    return 2 * f.ravel(), 2 * g.ravel()


def contest(pair: clouds.Pair, arguments: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    x, y = (torch.tensor(side, dtype=torch.float32, device=arguments.device) for side in pair)
    summary, exact = uotcli.solve(x, y, target_penalty="kl").summary(), [side.double().cpu().numpy() for side in (x, y)]
    tolerances = [arguments.residual, arguments.residual / 2]
    solvers: dict[str, tuple[Callable[[float], Potentials], Iterable[float]]] = {
        "uot, `triton`": (partial(ours, x, y, "triton"), tolerances),
        "uot, `tiles`": (partial(ours, x, y, "tiles"), tolerances),
        "GeomLoss": (partial(peer, "geomloss", x, y, summary, backend="online"), SCALINGS),
        "flash-sinkhorn": (partial(peer, "flash_sinkhorn", x, y, summary, half_cost=True, allow_tf32=False), SCALINGS),
        "flash-sinkhorn, TF32": (partial(peer, "flash_sinkhorn", x, y, summary, half_cost=True), SCALINGS),
    }
    for name, (run, settings) in solvers.items():

        def on_host(setting: float, run: Callable[[float], Potentials] = run) -> list:
            return [potential.double().cpu().numpy() for potential in run(setting)]  # the copy waits for the device

        try:
            on_host(next(iter(settings)))
        except (ImportError, uotcli.InputError) as error:
            yield name, "", "", f"not run: {error}"
            continue
        for setting in settings:
            seconds, potentials = timed(partial(on_host, setting))
            residual = judge.sampled_residual(*exact, *potentials, summary)
            if residual <= arguments.residual or seconds > arguments.patience:
                break
        yield name, seconds, setting, f"{residual:.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--count", type=int, default=50_000, help="points a side")
    parser.add_argument("--residual", type=float, default=1e-3)
    parser.add_argument("--patience", type=float, default=60, help="seconds after which no finer setting is tried")
    arguments = parser.parse_args()
    for name, pair in {
        "cells, 50-D": clouds.cells(arguments.count),
        "uniform, 10-D": clouds.uniform(arguments.count, 10),
    }.items():
        print_table(name, ["solver", "seconds", "tolerance or scaling", "residual"], contest(pair, arguments))


if __name__ == "__main__":
    main()
