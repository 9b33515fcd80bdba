"""Tables that are not text: Parquet through PyArrow, and Excel workbooks through openpyxl."""

import csv
import io
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.libraries import check_unpacked_size, library, parsing
from uotcli.files.clouds.sheet import Annotation, Sheet, Wanted, column_sheet
from uotcli.files.clouds.table import mark_row_counters, read_table
from uotcli.files.npy import check_size

_MOST_READS = 64  # each costs time for every column of the file; fewer would hold more of it in memory


def read_parquet(path: Path) -> Sheet:
    """A column of equally long lists, such as embeddings, counts as one column for each place."""
    arrow, parquet = library(path, "pyarrow", "Parquet"), library(path, "pyarrow.parquet", "Parquet")

    @lru_cache(maxsize=1)
    def block(first: int) -> dict[str, Any]:
        table = file.read(names[first : first + step])
        return dict(zip(table.column_names, table.columns, strict=True))

    @lru_cache(maxsize=1)
    @parsing(path, "a Parquet file")
    def read(name: str) -> np.ndarray:
        column = block(places[name] // step * step)[name]
        if not _is_list(column.type, arrow):
            return _plain(column, arrow)
        lengths = {*library(path, "pyarrow.compute", "Parquet").list_value_length(column).unique().to_pylist()}
        if len(lengths) != 1 or None in lengths:
            raise InputError(f"{path}: the lists in column {name!r} differ in length")
        return _plain(column.combine_chunks().flatten(), arrow).reshape(len(column), -1)

    with parsing(path, "a Parquet file"):
        file = parquet.ParquetFile(path)
        schema, about = file.schema_arrow, file.metadata
        names = schema.names
        places, step = {name: place for place, name in enumerate(names)}, len(names) // _MOST_READS + 1
        chunks = [about.row_group(g).column(c) for g in range(about.num_row_groups) for c in range(about.num_columns)]
        check_size(path, max(about.num_rows, sum(chunk.num_values for chunk in chunks if "." in chunk.path_in_schema)))
        index = [name for name in (schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(name, str)]
        columns: list[tuple[str, Annotation]] = []
        texts = []
        for field in (field for field in schema if field.name not in index):
            if _is_list(field.type, arrow) and _is_number(field.type.value_type, arrow):
                parts = range(read(field.name).shape[1])
                columns += [(f"{field.name}{n + 1}", partial(lambda f, n: read(f)[:, n], field.name, n)) for n in parts]
            else:
                texts += [len(columns)] * (not _is_number(field.type, arrow))
                columns.append((field.name, partial(read, field.name)))
    sheet = column_sheet(path, about.num_rows, columns, texts)
    sheet.annotations = {name: partial(read, name) for name in index}
    sheet.row_names = sheet.annotations[index[0]] if index else None
    mark_row_counters(sheet, weights=False)
    return sheet


def read_xlsx(path: Path, wanted: Wanted) -> Sheet:
    """Its cells go through the reader of text tables, which knows titles, headers and labels."""
    openpyxl, text = library(path, "openpyxl", ".xlsx"), io.StringIO()
    with parsing(path, "an .xlsx workbook"), open(path, "rb") as file:
        check_unpacked_size(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        for page in sheets.values():
            page.reset_dimensions()  # some programs declare a size that cuts rows off
        filled = [name for name, page in sheets.items() if any(cell is not None for row in page.values for cell in row)]
        name = wanted.choose(path, filled, filled[0] if filled else "", "sheet")
        rows = [["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in sheets[name].values]
    width = max(map(len, rows))
    check_size(path, width * len(rows))
    used = [column for column in range(width) if any(row[column] for row in rows if column < len(row))]
    padded = ([row[column] if column < len(row) else "" for column in used] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return read_table(path, text.getvalue(), wanted, delimiter="\t")


def _is_list(kind: Any, arrow: Any) -> bool:
    return arrow.types.is_list(kind) or arrow.types.is_large_list(kind) or arrow.types.is_fixed_size_list(kind)


def _is_number(kind: Any, arrow: Any) -> bool:
    return arrow.types.is_integer(kind) or arrow.types.is_floating(kind) or arrow.types.is_decimal(kind)


def _plain(column: Any, arrow: Any) -> np.ndarray:
    """A missing number is NaN, and a missing text empty."""
    if not _is_number(column.type, arrow):
        return np.array(["" if cell is None else str(cell) for cell in column.to_pylist()], str)
    is_plain = column.type == arrow.float32() or (arrow.types.is_integer(column.type) and not column.null_count)
    return (column if is_plain else column.cast(arrow.float64(), safe=False)).to_numpy(zero_copy_only=False)
