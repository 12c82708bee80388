"""A complex matrix in a MATLAB file: version 7.3 through h5py, and version 4 through SciPy."""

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

Variables = dict[str, tuple[tuple[int, ...], np.dtype]]  # Shape, and the type of I and Q.
Loader = Callable[[], list[np.ndarray]]  # Reads I and Q.


def open_mat(path: Path, variable: str | None, channels: int | None) -> Recording:
    """The named variable or field of a struct, or the file's only complex array."""
    file = Extent.of(path)
    hdf5 = file.read(0, 10) == b"MATLAB 7.3"
    found, loaders = (_list_hdf5(path), {}) if hdf5 else _list_classic(file, variable)
    if not found:
        raise InputError(
            f"{path} has no complex array: its variables are real, not IQ, or inside a cell, "
            "table or object; save complex(I, Q) as a variable of its own"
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
        raise InputError(
            f"{path} is empty, cut short or not a MATLAB file ({error}); save it again with -v7"
        ) from error


def _list_classic(file: Extent, wanted: str | None) -> tuple[Variables, dict[str, Loader]]:
    with _parsing(Path(file.name)):
        if 0 in file.read(0, 4):  # Version 4 has no header, and begins with a small number.
            return _list_version_4(file.path)
        arrays = complex_arrays(file, structs=False)
        if not arrays or (wanted and wanted not in arrays):
            arrays = complex_arrays(file, structs=True)
    found = {name: (array.shape, array.component) for name, array in arrays.items()}
    return found, {name: partial(array.rails, file) for name, array in arrays.items()}


def _list_version_4(path: Path) -> tuple[Variables, dict[str, Loader]]:
    from scipy.io import loadmat

    found = {
        name: (value.shape, value.real.dtype)
        for name, value in loadmat(path, appendmat=False).items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "c" and value.size > 1
    }
    return found, {name: partial(_load_version_4, path, name) for name in found}


def _load_version_4(path: Path, name: str) -> list[np.ndarray]:
    from scipy.io import loadmat

    value = loadmat(path, variable_names=[name], appendmat=False)[name]
    return [value.real, value.imag]


@contextmanager
def _hdf5_file(path: Path) -> Iterator[Any]:
    try:
        import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py; "
            "install the extra (pip install '.[h5py]'), or save it with -v7"
        ) from None
    with _parsing(path), h5py.File(path, "r") as file:
        yield file


def _list_hdf5(path: Path) -> Variables:
    found: Variables = {}

    def visit(name: str, item: Any) -> None:
        is_complex = hasattr(item, "dtype") and item.dtype.names == ("real", "imag")
        # The contents of cells and objects lie in "#refs#" and "#subsystem#".
        if is_complex and item.size > 1 and name[0] != "#" and name.count("/") <= MAX_DEPTH:
            found[name.replace("/", ".")] = item.shape, item.dtype["real"]

    with _hdf5_file(path) as file:
        file.visititems(visit)
    return found
