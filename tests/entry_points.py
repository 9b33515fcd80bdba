"""Small jobs that together call every entry point of the C code, for comparing two processors. `.ci/arm` runs it.

`save FILE` keeps this processor's answers, and `compare FILE` checks another's against them. Both fail if an entry
point was never called. It imports nothing compiled but NumPy, since emulation is slow.
"""

import os
import platform
import sys
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np

import uotcli
from uotcli.color.render.table import Coding, Table
from uotcli.native import simd
from uotcli.problem.penalties import make_penalty
from uotcli.solvers.dense import DenseProblems
from uotcli.threads import using_threads

# Of an answer's largest value. Both processors take the same steps, so they differ by rounding only, and a wrong
# proposal shows even though the solver's safeguard would make up for it.
TOLERANCES = {"float64": 1e-8, "float32": 1e-4}
THREADS = 2


def solved(rng, n, dim, **settings):
    x, y = rng.random((n, dim)), rng.beta(3, 2, (n - 37, dim))
    solution = uotcli.solve(x, y, max_iter=100, **settings)
    return solution.f, solution.g, solution.transport_cost, solution.map()


def colors_moved(rng, **settings):
    source, target = rng.integers(256, size=(2, 12, 12, 3), dtype=np.uint8)
    result = uotcli.transfer(source, target // 2, raw=True, eps=0.05, **settings)
    return result.solution.f, result.solution.g


def recolored(rng):
    source, target = rng.random((2, 21, 23, 3), np.float32)
    return [uotcli.transfer(source, target / 2, eps=0.05).image]


def exact_distance(rng, p):
    distance = uotcli.distance(rng.random((300, 2)), rng.random((280, 2)), p=p, tol=1e-6)
    return distance.lower, distance.upper


def small_batch(rng):
    """What `loss` runs, without its torch."""
    costs, a, b = rng.random((4, 30, 21)), np.full((4, 30), 1 / 30), np.full((4, 21), 1 / 21)
    answer = DenseProblems(costs, a, b, 0.01, make_penalty("kl", 1.0), make_penalty("chi2", 1.0)).solve(None, 1e-6, 300)
    return answer.f, answer.g, answer.plan


def looked_up(rng):
    """A picture, and a frame of 16-bit planes with halved chroma."""
    table = Table(rng.random((5, 5, 5, 3)))
    old = [rng.integers(1 << 16, size=shape, dtype=np.uint16) for shape in ((30, 46), (15, 23), (15, 23))]
    table.on_planes(old, new := [np.empty_like(plane) for plane in old], Coding(np.eye(3, 4) / 65535, 65535))
    return table(rng.random((150, 151, 3))), *new


def elementwise(rng):
    terms = (0.7, 3 * rng.random(1001)), (0.2, rng.random(1001))
    return [simd.elementwise(name, *terms, constant=0.1, parameter=1.5) for name in simd.FUNCTIONS]


def jobs():
    for dtype in TOLERANCES:
        for kernel, cost, dim in ("native", "sqeuclidean", 2), ("native", "euclidean", 17), ("cached", "cosine", 5):
            settings = {"kernel": kernel, "cost": cost, "dtype": dtype, "tol": 1e-3}
            yield f"{kernel} kernel, {cost}", dtype, partial(solved, n=300, dim=dim, **settings)
    for dim in (1, 2, 3):
        yield f"grid kernel, {dim}-D", "float64", partial(solved, n=100, dim=dim, kernel="grid", eps=0.05)
    yield "sketch and multigrid", "float64", partial(solved, n=1100, dim=2, eps=2e-4, dtype="float64")
    yield "lattice kernel", "float64", colors_moved
    yield "smoothed picture", "float32", recolored
    yield "pasgd on palettes", "float64", partial(colors_moved, solver="pasgd", max_iter=20)
    for p in (1, 2):
        yield f"distance, p = {p}", "float64", partial(exact_distance, p=p)
    yield "batch of small problems", "float64", small_batch
    yield "look-up table", "float32", looked_up
    yield "elementwise functions", "float64", elementwise


def watch_entry_points():
    """Returns their names, and the set of those that have not been called yet."""
    functions = {name: value for name, value in vars(simd.extension).items() if callable(value)}
    uncalled = set(functions)

    def call(name, *arguments):
        uncalled.discard(name)
        return functions[name](*arguments)

    simd.extension = SimpleNamespace(**{name: partial(call, name) for name in functions})
    return list(functions), uncalled


def main(action, path):
    os.environ["UOT_SIMD"] = "portable"  # the only code that ARM has, and the order of its sums
    warnings.simplefilter("ignore", uotcli.UotWarning)  # a few steps of pasgd do not converge
    names, uncalled = watch_entry_points()
    print(f"{platform.machine()} has the instruction sets", *simd.extension.instruction_sets())
    answers, faults = {}, []
    for title, dtype, job in jobs():
        with using_threads(THREADS):
            parts = job(np.random.default_rng(0))
        ours = {f"{title}, {dtype} {number}": np.asarray(part, float) for number, part in enumerate(parts)}
        answers.update(ours)
        if action == "compare":
            with np.load(path) as saved:
                error = np.max([np.abs(ours[key] - saved[key]).max() / np.abs(saved[key]).max() for key in ours])
            print(f"{title}, {dtype}: off by {error:.0e}")
            if not error <= TOLERANCES[dtype]:
                faults.append(f"{title}: the answers differ by more than {TOLERANCES[dtype]:g} in {dtype}")
    if action == "save":
        np.savez(path, **answers)
    faults += [f"no job calls the entry point {name}; add one to {__file__}" for name in sorted(uncalled)]
    print(f"{len(names) - len(uncalled)} of {len(names)} entry points were called")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
