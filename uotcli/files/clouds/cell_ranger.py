"""Cell Ranger's counts, as HDF5 or as a folder. It stores cells as columns; here they are the points."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.libraries import library, parsing
from uotcli.files.clouds.sheet import Aliases, Sheet, Unread, Wanted
from uotcli.files.clouds.stored import sparse_part, whole
from uotcli.files.npy import check_size
from uotcli.files.text import read_text

FORMAT = "Cell Ranger's output"
_GENES = "Gene Expression"
_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")  # archives put the sample's name in front
_FILTERED = "filtered_feature_bc_matrix"


def count_groups(file: Any) -> list[str]:
    """An HDF5 file's matrices: one named matrix, or before version 3 one for each genome."""
    return [name for name, group in file.items() if hasattr(group, "keys") and {"barcodes", "indptr"} <= group.keys()]


def read_counts_h5(path: Path, file: Any, wanted: Wanted) -> Sheet:
    group = file[wanted.choose(path, count_groups(file), "matrix")]
    check_size(path, len(group["data"]) // 8)
    new, old = ("features/id", "features/name", "features/feature_type"), ("genes", "gene_names")
    features = [whole(group[place]).tolist() for place in (new if "features" in group else old)]
    return _sheet(path, group, whole(group["shape"]).tolist(), whole(group["barcodes"]), *features)


def read_counts_folder(folder: Path, wanted: Wanted) -> Sheet:
    """The matrix may lie deeper, as in outs/ or in a folder for each genome; the key chooses among several."""
    found: dict[str, Path] = {}
    for depth in range(4):
        for path in sorted(folder.glob("*/" * depth + "*matrix.mtx*")):
            if (match := _MATRIX.fullmatch(path.name)) and not path.name.startswith("._"):
                place = path.parent.relative_to(folder) / match[1].rstrip("_.-")
                found.setdefault("matrix" if place == Path() else place.as_posix(), path)
        if found:
            break
    else:
        raise InputError(f"{folder}: is a folder, not a file, and holds no matrix.mtx from Cell Ranger")
    filtered = [name for name in found if name.endswith(_FILTERED)]
    name = wanted.choose(folder, found, filtered[0] if len(filtered) == 1 else "matrix")
    if not (sheet := read_counts_mtx(found[name], folder)):
        raise InputError(f"{found[name]}: needs barcodes.tsv and features.tsv (or genes.tsv) beside it, gzipped or not")
    return sheet


def read_counts_mtx(matrix: Path, named: Path) -> Sheet | None:
    """None unless the barcodes and features lie beside it. `named` is what the user called it."""
    barcodes, features = _beside(matrix, "barcodes.tsv"), _beside(matrix, "features.tsv", "genes.tsv", "peaks.bed")
    if not (barcodes and features):
        return None
    scipy_io, rows = library(matrix, "scipy.io", FORMAT), _rows(features)
    if ".bed" in features.suffixes:
        rows = [[f"{row[0]}:{'-'.join(row[1:3])}"] for row in rows]
    data = read_text(matrix, unpack=True).lstrip().encode()
    with parsing(matrix, "a Matrix Market file"):
        *shape, entries = scipy_io.mminfo(io.BytesIO(data))[:3]
        check_size(matrix, max(*shape, entries))
        counts = library(matrix, "scipy.sparse", FORMAT).csc_array(scipy_io.mmread(io.BytesIO(data)))
    names = np.array([row[0] for row in _rows(barcodes)])
    if counts.shape == (len(names), len(rows)) and len(names) != len(rows):  # other tools write a row for each cell
        counts = counts.T.tocsc()
    parts = {"data": counts.data, "indices": counts.indices, "indptr": counts.indptr}
    ids, symbols = [row[0] for row in rows], [row[len(row) > 1] for row in rows]
    return _sheet(named, parts, counts.shape, names, ids, symbols, [row[2] if len(row) > 2 else _GENES for row in rows])


def _beside(matrix: Path, *names: str) -> Path | None:
    match = _MATRIX.fullmatch(matrix.name)
    paths = (matrix.with_name(match[1] + name + end) for name in names for end in ("", ".gz")) if match else ()
    return next((path for path in paths if path.is_file()), None)


def _rows(path: Path) -> list[list[str]]:
    lines = read_text(path, unpack=True).split("\n")
    return [[cell.strip(' "') for cell in line.split("\t")] for line in lines if line.strip()]


def _sheet(
    path: Path,
    parts: Any,
    shape: Sequence[int],
    barcodes: np.ndarray,
    ids: Sequence[str],
    symbols: Sequence[str],
    kinds: Sequence[str] = (),
) -> Sheet:
    """`parts` hold the features × cells matrix compressed by columns, which is its transpose compressed by rows."""
    if tuple(shape) != (len(ids), len(barcodes)) or len(symbols) != len(ids):
        raise InputError(
            f"{path}: its matrix is {'×'.join(map(str, shape))}, "
            f"but it lists {len(ids):,} features and {len(barcodes):,} barcodes"
        )
    size = (len(barcodes), len(ids))
    values = Unread(size, parsing(path, FORMAT)(partial(sparse_part, parts, size, True)))
    sheet = Sheet(path, values, _distinct(symbols), aliases=Aliases(tuple(ids), "ID", "name", False), has_keys=True)
    sheet.coordinates, sheet.row_names = list(range(len(ids))), barcodes.view
    sheet.annotations = {"barcode": barcodes.view}
    if _GENES in kinds:  # antibodies, guides and peaks are counted on other scales
        sheet.optional = {column: kind for column, kind in enumerate(kinds) if kind != _GENES}
    return sheet


def _distinct(symbols: Sequence[str]) -> tuple[str, ...]:
    """A repeated name gains -1, -2 and so on, as in the AnnData files that are made from such counts."""
    seen: Counter[str] = Counter()
    names = []
    for symbol in symbols:
        names.append(f"{symbol}-{seen[symbol]}" if seen[symbol] else symbol)
        seen[symbol] += 1
    return tuple(names)
