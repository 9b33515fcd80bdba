"""The .3dl format of Lustre, Flame and Nuke: a line of input levels, then integer rows with blue running fastest."""

from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.luts.lut import DEPTHS, Lut, integer_white
from uotcli.files.text import quote, read_text

_IGNORED = ("3DMESH", "LUT8", "GAMMA")
_SHAPER_SIZE = 4096  # entries for uneven input levels; fewer round off their corners


def read_3dl(path: Path) -> Lut:
    rows: list[list[int]] = []
    white = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        match line.partition("#")[0].upper().split():
            case []:
                pass
            case [word, *_] if word in _IGNORED:
                pass
            case ["MESH", _, bits] if bits in map(str, DEPTHS):
                white = 2 ** int(bits) - 1
            case words if all(word.isascii() and word.isdigit() and len(word) < 7 for word in words) and (
                len(words) == 3 or not rows
            ):
                rows.append([int(word) for word in words])
            case _:
                raise InputError(f"{path}: line {number}: {quote(line.strip())} is not three whole numbers")
    has_levels = bool(rows) and (len(rows[0]) != 3 or len(rows) == 28)
    size = len(rows[0]) if has_levels else round(len(rows) ** (1 / 3))
    if size < 2 or len(rows) - has_levels != size**3:
        raise InputError(
            f"{path}: is truncated or no .3dl LUT: it holds {len(rows) - has_levels:,} rows, not {max(size, 2)}³"
        )
    table = np.array(rows[has_levels:], np.float32).reshape(size, size, size, 3)
    table /= white or integer_white(path, table.max())
    even = np.linspace(0, 1, size)
    levels = np.divide(rows[0], integer_white(path, max(rows[0]))) if has_levels else even
    if (np.diff(levels) <= 0).any():
        raise InputError(f"{path}: the input levels on its first line do not rise")
    if np.allclose(levels, even, atol=0.0025):  # 0 64 … 960 1023 is meant to be even
        return Lut(table)
    return Lut(table, shaper=np.interp(np.linspace(0, 1, _SHAPER_SIZE), levels, even)[:, None].repeat(3, 1))
