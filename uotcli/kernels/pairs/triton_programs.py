"""The GPU's programs for a pass. Logits stay in registers, in float32 and in powers of two.

Coordinates come transposed, (d, n) and (d, m). For the squared cost they are padded to a multiple of DEPTH, the
rows' are doubled, and the rest of the square is in `bias`. A program works on tiles of ROWS × COLUMNS pairs.
"""

import triton
import triton.language as tl

ROWS, COLUMNS, DEPTH, VALUES = map(tl.constexpr, (64, 32, 16, 32))
LOWEST = tl.constexpr(-1e30)
SIZES = ("n", "m", "dim", "value_count", "draws", "bits")  # one compilation serves all their values


def launch_options(squared: bool) -> dict[str, int]:
    """Four warps fill the tensor cores' tiles; differences need more, or they would run out of registers."""
    return {"num_warps": 4 if squared else 8, "num_stages": 2, "enable_fp_fusion": True}


@triton.jit
def _logits(
    x: tl.tensor,
    y: tl.tensor,
    bias: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    n: tl.tensor,
    m: tl.tensor,
    dim: tl.tensor,
    squared: tl.constexpr,
    precision: tl.constexpr,
) -> tl.tensor:
    total = tl.zeros((ROWS, COLUMNS), tl.float32)
    if squared:
        for first in range(0, dim, DEPTH):
            axes = (first + tl.arange(0, DEPTH)).to(tl.int64)
            left = tl.load(x + axes[None, :] * n + rows[:, None], rows[:, None] < n, 0.0)
            right = tl.load(y + axes[:, None] * m + columns[None, :], columns[None, :] < m, 0.0)
            total = tl.dot(left, right, total, input_precision=precision)
    else:  # by differences: the product form loses half the digits of a short distance
        own, other = x + rows, y + columns
        for _ in range(dim):
            step = tl.load(own, rows < n, 0.0)[:, None] - tl.load(other, columns < m, 0.0)[None, :]
            total += step * step
            own, other = own + n, other + m
        total = -tl.sqrt_rn(total)
    return total + tl.load(bias + columns, columns < m, 2 * LOWEST)[None, :]


@triton.jit
def _add(total: tl.tensor, excess: tl.tensor, term: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Kahan's summation, which keeps a float32 sum of thousands of tiles as exact as one of a few."""
    term -= excess
    larger = total + term
    return larger, (larger - total) - term


@triton.jit(do_not_specialize=SIZES)
def sum_rows(
    x: tl.tensor,
    y: tl.tensor,
    bias: tl.tensor,
    values: tl.tensor,
    figures: tl.tensor,
    means: tl.tensor,
    n: tl.tensor,
    m: tl.tensor,
    dim: tl.tensor,
    value_count: tl.tensor,
    squared: tl.constexpr,
    precision: tl.constexpr,
    averages: tl.constexpr,
) -> None:
    """`figures` (4, n): each row's top logit, and below it the sums of its terms, of them times their logs, and of
    their roots. With `averages`, the second axis of the grid goes through the columns of `values` and `means`."""
    rows = tl.program_id(0) * ROWS + tl.arange(0, ROWS)
    wanted = tl.program_id(1) * VALUES + tl.arange(0, VALUES)
    top = tl.full((ROWS,), 2 * LOWEST, tl.float32)
    total, excess = tl.zeros((ROWS,), tl.float32), tl.zeros((ROWS,), tl.float32)
    moment, moment_excess = tl.zeros((ROWS,), tl.float32), tl.zeros((ROWS,), tl.float32)
    roots, weighted = tl.zeros((ROWS,), tl.float32), tl.zeros((ROWS, VALUES), tl.float32)
    for first in range(0, m, COLUMNS):
        columns = first + tl.arange(0, COLUMNS)
        logits = _logits(x, y, bias, rows, columns, n, m, dim, squared, precision)
        higher = tl.maximum(top, tl.max(logits, 1))
        fall, logits = top - higher, logits - higher[:, None]
        root, factor = tl.exp2(logits * 0.5), tl.exp2(fall)
        terms, top = root * root, higher
        total, excess = total * factor, excess * factor
        moment, moment_excess = _add(moment * factor + fall * total, moment_excess * factor, tl.sum(terms * logits, 1))
        total, excess = _add(total, excess, tl.sum(terms, 1))
        roots = roots * tl.exp2(fall * 0.5) + tl.sum(root, 1)
        if averages:
            places = columns[:, None].to(tl.int64) * value_count + wanted[None, :]
            table = tl.load(values + places, (columns[:, None] < m) & (wanted[None, :] < value_count), 0.0)
            weighted = weighted * factor[:, None] + tl.dot(terms, table, input_precision=precision)
    if averages:
        places = rows[:, None].to(tl.int64) * value_count + wanted[None, :]
        tl.store(means + places, weighted / total[:, None], (rows[:, None] < n) & (wanted[None, :] < value_count))
    writes, out = rows < tl.where(tl.program_id(1) == 0, n, 0), figures + rows
    tl.store(out, top, writes)
    tl.store(out + n, total, writes)
    tl.store(out + n + n, moment, writes)
    tl.store(out + n + n + n, roots, writes)


@triton.jit(do_not_specialize=SIZES)
def sum_columns(
    x: tl.tensor,
    y: tl.tensor,
    bias: tl.tensor,
    tops: tl.tensor,
    weights: tl.tensor,
    received: tl.tensor,
    n: tl.tensor,
    m: tl.tensor,
    dim: tl.tensor,
    squared: tl.constexpr,
    precision: tl.constexpr,
) -> None:
    """Each program owns its columns, so no sum depends on the order in which programs run."""
    columns = tl.program_id(0) * COLUMNS + tl.arange(0, COLUMNS)
    total, excess = tl.zeros((COLUMNS,), tl.float32), tl.zeros((COLUMNS,), tl.float32)
    for first in range(0, n, ROWS):
        rows = first + tl.arange(0, ROWS)
        logits = _logits(x, y, bias, rows, columns, n, m, dim, squared, precision)
        terms = tl.exp2(logits - tl.load(tops + rows, rows < n, -LOWEST)[:, None])
        total, excess = _add(total, excess, tl.sum(terms * tl.load(weights + rows, rows < n, 0.0)[:, None], 0))
    tl.store(received + columns, total, columns < m)


@triton.jit
def _marks_below(position: tl.tensor, start: tl.tensor, slope: tl.tensor, bits: tl.tensor) -> tl.tensor:
    """Each stretch of 2^bits has one mark, at a place that differs from row to row and from stretch to stretch."""
    stretch, within = position >> bits, (1 << bits) - 1
    return stretch + (((start + stretch * slope) & within) < (position & within)).to(tl.int32)


@triton.jit(do_not_specialize=SIZES)
def draw_entries(
    x: tl.tensor,
    y: tl.tensor,
    bias: tl.tensor,
    figures: tl.tensor,
    starts: tl.tensor,
    drawn: tl.tensor,
    shares: tl.tensor,
    n: tl.tensor,
    m: tl.tensor,
    dim: tl.tensor,
    draws: tl.tensor,
    bits: tl.tensor,
    squared: tl.constexpr,
    precision: tl.constexpr,
) -> None:
    """Stratified sampling by the terms' roots. They are counted in whole steps, so no two entries claim one mark."""
    rows = tl.program_id(0) * ROWS + tl.arange(0, ROWS)
    top = tl.load(figures + rows, rows < n, -LOWEST)
    scale = (draws << bits).to(tl.float32) / tl.load(figures + rows + n + n + n, rows < n, 1.0)
    start, slope = tl.load(starts + rows, rows < n, 0)[:, None], tl.load(starts + rows + n, rows < n, 0)[:, None]
    walked, room = tl.zeros((ROWS,), tl.int32), rows[:, None].to(tl.int64) * draws
    for first in range(0, m, COLUMNS):
        columns = first + tl.arange(0, COLUMNS)
        root = tl.exp2((_logits(x, y, bias, rows, columns, n, m, dim, squared, precision) - top[:, None]) * 0.5)
        steps = (root * scale[:, None]).to(tl.int32)
        ends = walked[:, None] + tl.cumsum(steps, 1)
        walked += tl.sum(steps, 1)
        slot = _marks_below(ends - steps, start, slope, bits)
        times = _marks_below(ends, start, slope, bits) - slot
        is_drawn = (times > 0) & (slot >= 0) & (slot < draws) & (rows[:, None] < n) & (columns[None, :] < m)
        tl.store(drawn + room + slot, columns[None, :] + tl.zeros_like(slot), is_drawn)
        tl.store(shares + room + slot, root * times.to(tl.float32), is_drawn)
