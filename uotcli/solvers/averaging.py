"""Running averages of stochastic iterates."""

from uotcli.backend.arrays import Array, combination


class Average:
    """`weighted` gives iterate t a weight near t³; `suffix` takes the last half; `none` is the last iterate."""

    def __init__(self, kind: str, start: Array, budget: int) -> None:
        self._kind, self._steps = kind, 0
        self._mean, self._count = start, 0
        # The suffix's windows end at the budget, half of it, a quarter, ...; within one, the one before fills in.
        self._window_ends = {budget >> shift for shift in range(budget.bit_length())} if kind == "suffix" else set()
        self._earlier, self._earlier_count = start, 0

    def add(self, iterate: Array) -> None:
        if self._steps in self._window_ends:
            self._earlier, self._earlier_count, self._count = self._mean, self._count, 0
        self._steps += 1
        self._count += 1
        weight = {"weighted": 4 / (self._count + 3), "none": 1.0}.get(self._kind, 1 / self._count)
        self._mean = _between(self._mean, iterate, weight)

    def value(self) -> Array:
        if self._earlier_count == 0 or self._steps in self._window_ends:
            return self._mean
        return _between(self._earlier, self._mean, self._count / (self._count + self._earlier_count))


def _between(first: Array, second: Array, weight: float) -> Array:
    return second if weight == 1 else combination((1 - weight, first), (weight, second))
