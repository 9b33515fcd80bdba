"""`loss`, forward and backward at tol 1e-3, against GeomLoss's tensorized back end at its default accuracy."""

import statistics
from collections.abc import Callable

import torch
from geomloss import SamplesLoss
from harness import print_table, timed

import uotcli

ROUNDS = 9


def step_seconds(losses: list[Callable[[], torch.Tensor]], repeats: int) -> list[float]:
    """Taken in turns, so that a noisy moment hits all alike."""
    rounds = [[timed(lambda loss=loss: loss().sum().backward(), repeats)[0] for loss in losses] for _ in range(ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def row(count: int, n: int, dim: int, blur: float, *, debias: bool) -> tuple[object, ...]:
    shape = (count, n, dim) if count > 1 else (n, dim)
    x, y = torch.rand(shape, requires_grad=True), torch.rand(shape) + 0.1
    settings = {"eps": 2 * blur**2, "rho": 2.0, "target_penalty": "kl", "divergence": debias}
    peer = SamplesLoss(blur=blur, reach=1.0, debias=debias, backend="tensorized")
    losses = [lambda: uotcli.loss(x, y, tol=1e-3, **settings), lambda: 2 * peer(x, y)]
    exact = uotcli.loss(x.double(), y.double(), tol=1e-9, **settings)
    errors = [f"{((loss() - exact) / exact).abs().max().item():.0e}" for loss in losses]
    ours, theirs = step_seconds(losses, 3 if count > 1 else 15)
    return f"{count} × {n}", dim, blur, "yes" if debias else "no", 1e3 * ours, 1e3 * theirs, ours / theirs, *errors


def main() -> None:
    torch.manual_seed(0)
    header = [
        "pairs × points",
        "d",
        "blur",
        "divergence",
        "uot ms",
        "GeomLoss ms",
        "uot ÷ GeomLoss",
        "uot's error",
        "its error",
    ]
    sizes, kinds = ((64, 128), (1, 64), (1, 256)), ((3, 0.05, False), (3, 0.05, True), (32, 0.2, True))
    print_table("loss", header, (row(*size, dim, blur, debias=debias) for size in sizes for dim, blur, debias in kinds))


if __name__ == "__main__":
    main()
