"""A complex matrix in a MATLAB file: version 7.3 through h5py, and version 4 through SciPy.

Variables that are no complex arrays are ignored, and cells are not searched. Before version 7.3 a
file may have 10,000 variables, and each process loads the chosen array whole. Structs are
searched to a depth of 16.
"""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.hw.arrays import channel_axis
from ncma_torch.hw.formats import COMPONENTS, to_float
from ncma_torch.hw.matlab_elements import MAX_DEPTH, complex_arrays
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sources import Extent, Source

MAGIC = re.compile(rb"MATLAB \d\.\d")

Variables = dict[str, tuple[tuple[int, ...], np.dtype]]  # Shape, and the type of I and Q.
Loader = Callable[[], list[np.ndarray]]  # Reads I and Q.


def open_mat(path: Path, variable: str | None, channels: int | None) -> Recording:
    """The named variable or field of a struct, or the file's only complex array."""
    file = Extent.of(path)
    hdf5 = (version := _version(file)) == "7.3"
    if hdf5:
        found, loaders = _list_hdf5(path), dict[str, Loader]()
    else:
        found, loaders = _list_version_4(path) if version == "4" else _list_classic(file, variable)
    if not found:
        raise InputError(
            f"{path} has no complex array: its variables are real, not IQ, or single numbers, or "
            "sparse, or inside a cell, table, object or array of structs; "
            "save full(complex(I, Q)) as a variable of its own"
        )
    likely = [name for name in found if "." not in name] or list(found)
    if variable is None and len(likely) == 1:
        [variable] = likely
    if variable is None or variable not in found:
        problem = "several complex arrays" if variable is None else f"no complex {variable!r}"
        raise InputError(
            f"{path} has {problem}; choose from {', '.join(found)}, "
            f"as in {path}:{next(iter(found))}"
        )
    name = f"{path}:{variable}"
    shape, component = found[variable]
    formats = {dtype: format for format, dtype in COMPONENTS.items()}
    if component not in formats:
        raise InputError(f"{name} is of class {component}; save it as single")
    *sizes, axis = channel_axis(name, shape, channels)
    source: Source
    if hdf5:
        source = _Hdf5(file.path, variable, sizes[axis], sizes[1 - axis])
    else:
        source = _Classic(file.path, loaders[variable], sizes[axis], axis, component)
        with _parsing(path):  # Damage should show now, and not in mid-job.
            loaders[variable]()
    return Recording(name, file.path, formats[component], sizes[1 - axis], (source,))


def _version(file: Extent) -> str:
    """The header's text is only a comment: the first HDF5 files call themselves 7.0."""
    head = file.read(0, 128)
    if 0 in head[:4]:  # Version 4 has no header, and begins with a small number.
        return "4"
    if head[126:] in (b"IM", b"MI"):
        return "7.3" if head[124:] in (b"\0\2IM", b"\2\0MI") else "5"
    return "7.3" if head.startswith(b"MATLAB 7.3") else "5"


@dataclass
class _Classic:
    """These files cannot be read in part, so each process loads the variable once."""

    path: Path
    load: Loader
    channels: int
    axis: int
    component: np.dtype
    loaded: list[np.ndarray] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"loaded": None}

    def read_into(self, out: np.ndarray, start: int) -> None:
        if self.loaded is None:
            with _parsing(self.path):
                self.loaded = [np.atleast_2d(rail.squeeze()) for rail in self.load()]
        for rail, into in zip(self.loaded, (out.real, out.imag), strict=True):
            block = (rail.T if self.axis else rail)[:, start : start + out.shape[1]]
            with np.errstate(over="ignore", invalid="ignore"):
                to_float(block.astype(self.component, copy=False), into)


@dataclass(frozen=True)
class _Hdf5:
    path: Path
    variable: str
    channels: int
    samples: int

    def read_into(self, out: np.ndarray, start: int) -> None:
        with _hdf5_file(self.path) as file:
            dataset = file[self.variable.replace(".", "/")]
            time = dataset.shape.index(self.samples)
            block = dataset[(slice(None),) * time + (slice(start, start + out.shape[1]),)]
        block = np.moveaxis(block, time, -1).reshape(out.shape)
        to_float(block["real"], out.real)
        to_float(block["imag"], out.imag)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    # The filters of warnings belong to the process, so a thread that reads ahead leaves them alone.
    alone = threading.current_thread() is threading.main_thread()
    try:
        with warnings.catch_warnings(action="ignore") if alone else nullcontext():
            yield
    except InputError:
        raise
    except Exception as error:  # The readers report damage with errors of many types.
        cause = str(error).partition(";")[0]  # SciPy goes on with advice to programmers.
        raise InputError(
            f"{path} is empty, cut short or not a MATLAB file ({cause}); save it again with -v7"
        ) from error


def _list_classic(file: Extent, wanted: str | None) -> tuple[Variables, dict[str, Loader]]:
    with _parsing(Path(file.name)):
        arrays = complex_arrays(file, structs=False)
        if not arrays or (wanted and wanted not in arrays):
            arrays = complex_arrays(file, structs=True)
    found = {name: (array.shape, array.component) for name, array in arrays.items()}
    return found, {name: partial(array.rails, file) for name, array in arrays.items()}


def _list_version_4(path: Path) -> tuple[Variables, dict[str, Loader]]:
    from scipy.io import loadmat

    with _parsing(path):
        variables = loadmat(path, appendmat=False)
    found = {
        name: (value.shape, value.real.dtype)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "c" and value.size > 1
    }
    return found, {name: partial(_load_version_4, path.absolute(), name) for name in found}


def _load_version_4(path: Path, name: str) -> list[np.ndarray]:
    from scipy.io import loadmat

    value = loadmat(path, variable_names=[name], appendmat=False)[name]
    return [value.real, value.imag]


@contextmanager
def _hdf5_file(path: Path) -> Iterator[Any]:
    try:
        import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ModuleNotFoundError:
        raise InputError(
            f"{path} is in MATLAB's HDF5 format (-v7.3), which needs h5py; "
            "install the extra (pip install '.[h5py]'), or save it with -v7"
        ) from None
    with _parsing(path), h5py.File(path, "r") as file:
        yield file


def _list_hdf5(path: Path) -> Variables:
    found: Variables = {}

    def visit(name: str, item: Any) -> None:
        is_complex = hasattr(item, "dtype") and item.dtype.names == ("real", "imag")
        # The contents of cells and objects lie in "#refs#" and "#subsystem#".
        hidden = name[0] == "#" or name.count("/") > MAX_DEPTH
        # A sparse matrix is a group, whose "data" lacks the zeros.
        if is_complex and item.size > 1 and not hidden and "MATLAB_sparse" not in item.parent.attrs:
            found[name.replace("/", ".")] = item.shape, item.dtype["real"]

    with _hdf5_file(path) as file:
        file.visititems(visit)
    return found
