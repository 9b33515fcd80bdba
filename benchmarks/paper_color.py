"""The paper's colour transfer: its settings and solver beside uot's default solver."""

from functools import partial

import numpy as np
from harness import load_photo, print_table, timed
from paper_setup import Setup
from PIL import Image

import uotcli

THUMBNAIL = (240, 240)


def color_transfer(setup: Setup) -> None:
    rows, stochastic = [], {"solver": "pasgd", "max_iter": setup.pick(5000, 5)}
    solvers = {
        "default": {},
        "`pasgd`": stochastic,
        "`pasgd`, the paper's step and mean": {**stochastic, "schedule": "color", "averaging": "uniform"},
    }
    for side in setup.pick((512, 1024), (16,)):
        source, target = (load_photo(path, (side, side)) for path in setup.photos)
        sheet = [[source, target] for _ in solvers]
        for rho in (0.1, 1.0, 10.0):
            exact = uotcli.transfer(source, target, rho=rho, raw=True, tol=1e-6)
            for strip, (name, settings) in zip(sheet, solvers.items(), strict=True):
                seconds, result = timed(partial(uotcli.transfer, source, target, rho=rho, raw=True, **settings))
                error = abs(1 - result.solution.objective / exact.solution.objective)
                levels = float(np.abs(result.image.astype(int) - exact.image).mean())
                rows.append((f"{side}²", rho, name, seconds, f"{error:.0e}", levels))
                strip.append(result.image)
    thumbnails = [
        [Image.fromarray(image).resize(THUMBNAIL, Image.Resampling.LANCZOS) for image in strip] for strip in sheet
    ]
    Image.fromarray(np.vstack([np.hstack(strip) for strip in thumbnails])).save(
        setup.figures / "paper_color.jpg", quality=88
    )
    print_table("Colour transfer", ["size", "ρ", "solver", "seconds", "objective error", "mean levels off"], rows)
