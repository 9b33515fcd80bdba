"""Formats that are not read. They are refused by name, since many would pass for a table of other numbers."""

import re
from pathlib import Path

from uotcli.errors import InputError

_MESHIO = "convert it with meshio: meshio convert FILE points.ply"
_PLY = "export it as PLY, as MeshLab and CloudCompare can"
_CSV, _H5AD = "export its table as CSV or Parquet", "convert it to .h5ad with scanpy or zellkonverter"
_ATOMS = "export the atoms as .xyz, as Open Babel and ASE can"
_SKLEARN = "load it with scikit-learn and save it as .npy"
_MOLECULE = r"(?ms).*^(ATOM  |HETATM) *\d+ +[A-Z]|.*@<TRIPOS>"
# Name, suffixes, a pattern for the start of the file, and the way out.
_FORMATS = (
    ("VTK", ".vtk .vtp .vtu", r"# vtk DataFile", _MESHIO),
    ("a Gmsh mesh", ".msh", r"\$MeshFormat", _MESHIO),
    ("an E57 scan", ".e57", r"ASTM-E57", _PLY),
    ("a PTX scan", ".ptx", "", _PLY),
    ("a 3-D scene", ".glb .gltf .fbx .dae .3ds .3mf .wrl .x3d .dxf .usdz", r"glTF|#VRML", _PLY),
    ("a molecular structure", ".pdb .cif .mmcif .mol .mol2 .sdf .gro", _MOLECULE, _ATOMS),
    ("a LAMMPS dump", ".lammpstrj", r"ITEM: TIMESTEP", _ATOMS),
    ("an ESRI grid", "", r"(?i)ncols\s+\d+\s+nrows", "convert it with gdal_translate -of XYZ"),
    ("a shapefile", ".shp", "", _CSV),
    ("a NIfTI volume", ".nii", "", "save its voxels' positions as .npy, and their values as weights"),
    ("R data", ".rds .rda .rdata", r"RD[AX][23]\n", f"{_CSV} from R, or {_H5AD}"),
    ("a single-cell container", ".loom .h5seurat .h5mu .zarr", "", _H5AD),
    ("a spreadsheet in an older or open format", ".ods .numbers", r"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
    ("Arrow or Feather", ".arrow .feather", r"ARROW1", _CSV),
    ("ARFF", ".arff", r"(?ims).*^@relation\b", _CSV),
    ("LIBSVM", ".svm .libsvm", r"[-+\d.]+( [1-9]\d*:[-\d.e]+){2,} *\n", _SKLEARN),
    ("JSON", ".json .jsonl .geojson", r"\s*(\{\s*\"|\[\s*[\[{])", _CSV),
    ("XML", ".xml .gpx .kml", r"\s*<(\?xml|!DOCTYPE|html)", _CSV),
    ("safetensors", ".safetensors", "", "save the tensor with torch.save or as .npy"),
    ("an image", "", r"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8", "for its colours, use uot transfer"),
)


def refuse_foreign(path: Path, suffix: str, head: str) -> None:
    for name, suffixes, start, advice in _FORMATS:
        if suffix in suffixes.split() or (start and re.match(start, head)):
            raise InputError(f"{path}: is {name}, which uot does not read as points; {advice}")
