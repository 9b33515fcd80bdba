"""Cell Ranger's output in its several forms, and AnnData's raw matrix and old layout."""

import gzip

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support import read_cloud_pair

from uotcli.errors import InputError
from uotcli.files.clouds import Side

COUNTS = np.array([[0, 2, 0], [5, 0, 1], [0, 0, 0], [3, 4, 7]])
BARCODES, IDS, GENES = ["AA-1", "AC-1", "AG-1", "AT-1"], ["E1", "E2", "E3"], ["CD4", "TBCE", "TBCE"]


def read(path, columns=None, **options):
    return read_cloud_pair(path, path, columns, **options)[0]


def put_sparse(group, matrix):
    for part in ("data", "indices", "indptr"):
        group[part] = getattr(matrix, part)


def h5(path, name, texts, counts=COUNTS):
    with h5py.File(path, "a") as file:
        put_sparse(group := file.create_group(name), scipy.sparse.csc_matrix(counts.T))
        group["shape"] = counts.T.shape
        for place, values in {"barcodes": BARCODES, **texts}.items():
            group[place] = np.array(values, "S")
    return path


def folder(path, features="features.tsv", prefix="", packed=False, rows=None, counts=COUNTS):
    entries = "".join(f"{gene + 1} {cell + 1} {counts[cell, gene]}\n" for cell, gene in np.argwhere(counts))
    texts = {
        "matrix.mtx": f"%%MatrixMarket matrix coordinate integer general\n%\n3 4 {np.count_nonzero(counts)}\n{entries}",
        "barcodes.tsv": "\n".join(BARCODES) + "\n",
        features: "".join("\t".join(row) + "\n" for row in rows or zip(IDS, GENES, strict=True)),
    }
    path.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (path / (prefix + name + ".gz" * packed)).write_bytes(gzip.compress(text.encode()) if packed else text.encode())
    return path


def outs(path):
    folder(path / "raw_feature_bc_matrix", counts=2 * COUNTS)
    return folder(path / "filtered_feature_bc_matrix").parent


FEATURES = {"features/id": IDS, "features/name": GENES, "features/feature_type": ["Gene Expression"] * 3}
FORMS = {
    "h5": lambda path: h5(path, "matrix", FEATURES),
    "older h5": lambda path: h5(path, "hg19", {"genes": IDS, "gene_names": GENES}),
    "gzipped folder": lambda path: folder(path, packed=True),
    "older folder": lambda path: folder(path / "hg19", "genes.tsv").parent,
    "prefixed": lambda path: folder(path, prefix="GSM1_", packed=True),
    "the matrix itself": lambda path: folder(path, prefix="GSM1_", packed=True) / "GSM1_matrix.mtx.gz",
    "outs": outs,
}


@pytest.mark.parametrize("form", FORMS)
def test_cells_are_the_points_and_barcodes_their_names(tmp_path, form):
    cloud = read(path := FORMS[form](tmp_path / "counts"))
    assert cloud.points.tolist() == COUNTS.tolist()
    assert (cloud.row_names.tolist(), cloud.names) == (BARCODES, ("CD4", "TBCE", "TBCE-1"))
    some = read_cloud_pair(Side(path, ["CD4>0"]), path, ["E3", "CD4"])[0]
    assert some.points.tolist() == [[1, 5], [7, 3]]


def test_genes_pair_by_id_and_antibodies_are_left_out(tmp_path):
    kinds = ["Gene Expression", "Antibody Capture", "Gene Expression"]
    first = folder(tmp_path / "a", rows=list(zip(IDS, "abc", kinds, strict=True)))
    second = folder(tmp_path / "b", rows=list(zip(IDS[::-1], "abd", kinds, strict=True)))
    source, target = read_cloud_pair(first, second)
    assert "'b' (Antibody Capture)" in source.notes[0] and target.points.tolist() == COUNTS[:, [2, 0]].tolist()


def test_several_matrices_and_broken_folders(tmp_path):
    for n, genome in enumerate(("hg19", "mm10"), 1):
        path = h5(tmp_path / "a.h5", genome, {"genes": IDS, "gene_names": GENES}, n * COUNTS)
        folder(tmp_path / "both" / genome, counts=n * COUNTS)
    for each in (path, tmp_path / "both"):
        assert read(each, key="mm10").points.tolist() == (2 * COUNTS).tolist()
        with pytest.raises(InputError, match=r"'hg19', 'mm10'.*--key"):
            read(each)
    (tmp_path / "both/hg19/barcodes.tsv").write_text("AA-1\n")
    with pytest.raises(InputError, match="is 3×4, but it lists 3 features and 1 barcodes"):
        read(tmp_path / "both/hg19")
    (tmp_path / "both/hg19/barcodes.tsv").unlink()
    with pytest.raises(InputError, match=r"needs barcodes\.tsv"):
        read(tmp_path / "both/hg19")


def test_the_raw_matrix_has_its_own_genes_and_yields_to_a_layer_of_that_name(tmp_path):
    cells = anndata.AnnData(scipy.sparse.csr_matrix(COUNTS), var=pd.DataFrame(index=IDS))
    cells.raw = cells
    (cells := cells[:, :2].copy()).write_h5ad(path := tmp_path / "a.h5ad")
    assert (read(path, key="raw").points.tolist(), read(path, key="raw").names) == (COUNTS.tolist(), tuple(IDS))
    cells.layers["raw"] = np.ones((4, 2))
    cells.write_h5ad(path)
    assert read(path, key="raw").points.sum() == 8 and read(path, key="raw/X").points.tolist() == COUNTS.tolist()


def test_the_old_layout(tmp_path):
    with h5py.File(path := tmp_path / "a.h5ad", "w") as file:
        put_sparse(group := file.create_group("X"), scipy.sparse.csc_matrix(COUNTS))
        group.attrs.update(h5sparse_format=np.bytes_("csc"), h5sparse_shape=COUNTS.shape)
        file["obs"] = np.array(list(zip(BARCODES, [1, 0, -1, 1], strict=True)), [("index", "S4"), ("kind", "i1")])
        file["var"] = np.array(IDS, [("index", "S2")])
        file["obsm"] = np.array([(row[:2],) for row in COUNTS], [("X_pca", "f4", 2)])
        file["uns/kind_categories"] = np.array(["naïve".encode(), b"B"])
    cloud = read(path, labels="kind")
    assert (cloud.points.tolist(), cloud.labels.tolist()) == (COUNTS.tolist(), ["B", "naïve", "", "B"])
    assert read(path, key="X_pca").points.tolist() == COUNTS[:, :2].tolist()


@pytest.mark.filterwarnings("ignore")
def test_real_files(public_data):
    cells = anndata.read_h5ad(path := public_data / "cells/pbmc68k.h5ad")
    for key, expected in ((None, cells.X), ("raw", cells.raw.X.toarray()), ("X_umap", cells.obsm["X_umap"])):
        cloud = read(path, key=key, labels="bulk_labels")
        np.testing.assert_array_equal(cloud.points, expected)
        assert (list(cloud.labels), list(cloud.row_names)) == (list(cells.obs.bulk_labels), list(cells.obs_names))
    with h5py.File(path := public_data / "cells/tenx.h5") as file:
        parts = tuple(file["matrix"][part][()] for part in ("data", "indices", "indptr"))
    np.testing.assert_array_equal(read(path).points, scipy.sparse.csc_matrix(parts, (507, 1107)).T.toarray())
