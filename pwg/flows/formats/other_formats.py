"""Recognises the files that pwg does not read, and says what to export instead."""

from pathlib import Path
from typing import NoReturn

from pwg.errors import InputError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_START_SIZE = 65536
"""The number of bytes at the start of a file by which its format is told."""

_BY_PARAVIEW = "Open it in ParaView, and save the data as a .vtu or .vtm file"
_AS_TABLE = "Write the coordinates and the values as the columns of a text table"
_FLUENT = (
    "a Fluent case or data file",
    "Export the solution from Fluent as ASCII, or open it in ParaView and save it as a .vtm file",
)
_TECPLOT = "a binary Tecplot file", "Write the data from Tecplot in ASCII, as a .dat file"
_HDF5 = (
    "an HDF5 file, which does not say what its arrays mean",
    "Name the .xdmf file that was written with it, or write the data as XDMF, VTK or a text table",
)
_NETCDF = "a NetCDF file", _BY_PARAVIEW
_MATLAB = "a MATLAB file", f"{_AS_TABLE}; PIVlab exports one as a text file"
_NUMPY = "a NumPy file", f"{_AS_TABLE}, with numpy.savetxt"
_ARCHIVE = "a compressed file", "Unpack it, and name the file that it holds"
_IMAGE = "an image", _AS_TABLE

_BY_ENDING = {
    ".cas .cas.h5 .dat.h5 .cas.gz .dat.gz .cdat": _FLUENT,
    ".cgns": ("a CGNS file", _BY_PARAVIEW),
    ".exo .ex2 .exii .e": ("an Exodus file", _BY_PARAVIEW),
    ".case .encas": ("an EnSight case", _BY_PARAVIEW),
    ".nek5000": ("a Nek5000 case", _BY_PARAVIEW),
    ".med .rmed": ("a MED file", "Open it in Salome's ParaVis, and save the data as a .vtu file"),
    ".vthb .vth .htg": ("a VTK file of nested grids", f"{_BY_PARAVIEW}, after Merge Blocks"),
    ".pvsm": ("a ParaView state, which holds no data", "Name the data file that it loads"),
    ".bp .bp4 .bp5": (
        "ADIOS2 output, as DOLFINx's VTXWriter makes it",
        "Write the function with XDMFFile or VTKFile, or save it from ParaView as a .vtu file",
    ),
    ".mph .mphbin": ("a COMSOL model", "Export the data from COMSOL as a spreadsheet or as .vtu"),
    ".sim .ccm": ("a STAR-CCM+ file", "Export an XYZ Internal Table from STAR-CCM+ as a .csv file"),
    ".szplt": _TECPLOT,
    ".vc7 .im7 .imx .ims": ("a binary DaVis file", "Export the vectors from DaVis as text"),
    ".xlsx .xlsm .ods": ("a spreadsheet", "Save the sheet as a .csv file"),
    ".mat": _MATLAB,
    ".npy .npz": _NUMPY,
    ".pkl .pickle .parquet .feather": ("a binary file of Python data", _AS_TABLE),
    ".nc .nc4": _NETCDF,
    ".h5 .hdf5 .he5": _HDF5,
    ".zip .gz .bz2 .xz .7z .tar .tgz": _ARCHIVE,
    ".png .jpg .jpeg .tif .tiff .bmp": _IMAGE,
    ".stl .step .stp .iges .igs": ("a geometry without any field", "Name the file of results"),
}
"""By the endings of its name, what a file is and what to do. Earlier entries come first."""
_BY_SIGNATURE = {
    b"#!TDV": _TECPLOT,
    b"#!SZPLT": _TECPLOT,
    HDF5_SIGNATURE: _HDF5,
    b"CDF\x01": _NETCDF,
    b"CDF\x02": _NETCDF,
    b"MATLAB 5.0 MAT": _MATLAB,
    b"MATLAB 7.3 MAT": _MATLAB,
    b"\x93NUMPY": _NUMPY,
    b"PK\x03\x04": _ARCHIVE,
    b"\x1f\x8b": _ARCHIVE,
    b"\x89PNG": _IMAGE,
    b"\xd0\xcf\x11\xe0": ("a binary Office file", "Save the sheet as a .csv file"),
    b'(0 "': _FLUENT,
    b"$MeshFormat": ("a Gmsh mesh", "Name it with the ending .msh as mesh.file, and not as data"),
    b"# vtk DataFile": ("a legacy VTK file", "Give it the ending .vtk"),
    b"version https://git-lfs": ("only a Git LFS pointer to a file", "Fetch it with git lfs pull"),
}
"""The same by a file's first bytes. A .plt or .xls file may be text, so only these tell."""
_BY_XML_ROOT = {
    b"<VTKFile": ("a VTK file", "Give it the ending of its kind, such as .vtu"),
    b"<Xdmf": ("an XDMF file", "Give it the ending .xdmf"),
    b"<dolfin": ("a file in DOLFIN's old XML format", "Write the function with XDMFFile"),
}
"""The same by the outermost element of an XML file."""


def first_bytes(path: Path) -> bytes:
    """Return enough of the start of a file to tell its format."""
    try:
        with path.open("rb") as file:
            return file.read(_START_SIZE)
    except OSError as error:
        raise InputError(f"{path}: it cannot be opened ({error.strerror})") from None


def refuse_known_binary(path: Path) -> None:
    """Raise an InputError with advice if a file is of a known format that is not a text table.

    Return for any other file, and for one that does not exist.
    """
    if not path.exists():
        return
    for endings, (what, remedy) in _BY_ENDING.items():
        if path.name.lower().endswith(tuple(endings.split())):
            raise InputError(f"{path}: pwg cannot read it, since it is {what}. {remedy}")
    if path.is_file() and (known := _by_content(first_bytes(path))):
        raise InputError(
            f"{path}: pwg cannot read it as a table, since it is {known[0]}. {known[1]}"
        )


def refuse_content(path: Path, expected: str) -> NoReturn:
    """Raise an InputError for a file that is not what its ending says, such as "a VTK file"."""
    start = first_bytes(path)
    if not start.strip():
        raise InputError(f"{path}: the file is empty. Write it again")
    if (known := _by_content(start)) and known[0] != expected:
        raise InputError(f"{path}: it is not {expected}, but {known[0]}. {known[1]}")
    raise InputError(
        f"{path}: it does not begin as {expected} does. If it is damaged, write it again; if it "
        "is of another format, give it that format's ending"
    )


def _by_content(start: bytes) -> tuple[str, str] | None:
    """Return what a file is and what to do, if its first bytes tell."""
    found = [known for signature, known in _BY_SIGNATURE.items() if start.startswith(signature)]
    if start.lstrip().startswith(b"<"):
        found += [known for root, known in _BY_XML_ROOT.items() if root in start]
    return found[0] if found else None
