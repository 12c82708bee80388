"""Complex arrays in NumPy's .npy files, and which axis of an array holds the channels."""

import math
import re
import warnings
from pathlib import Path

from numpy.lib import format as npy

from ncma_torch.errors import InputError
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, Interleaved, count_samples, opened

MAGIC = re.compile(rb"\x93NUMPY")


def channel_axis(name: str, shape: tuple[int, ...], channels: int | None) -> tuple[int, int, int]:
    """The array as a matrix: its rows, its columns, and which of the two axes is the channels.

    That is the shorter axis, unless the other is as long as the stated ``channels``.
    """
    if min(shape, default=0) < 1:
        raise InputError(f"{name} is empty (shape {shape}); save an array of samples")
    sizes = [size for size in shape if size > 1]
    if len(sizes) < 2:
        return 1, math.prod(sizes), 0
    if len(sizes) > 2 or sizes[0] == sizes[1] or min(sizes) > MAX_CHANNELS:
        raise InputError(
            f"{name} has shape {shape}, in which the channels cannot be told from the samples; "
            f"save it as [channels, samples], with more samples and at most {MAX_CHANNELS} channels"
        )
    return sizes[0], sizes[1], sizes.index(channels if channels in sizes else min(sizes))


def open_npy(path: Path, channels: int | None) -> Recording:
    """Only the header is parsed, so nothing is ever unpickled."""
    name, data = str(path), Extent.of(path)
    with opened(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except Exception as error:  # NumPy's parser lets errors of many types through.
            raise InputError(
                f"{name} is empty, damaged or not a .npy file; write it with numpy.save"
            ) from error
        offset = file.tell()
    if dtype.kind != "c" or dtype.itemsize > 16:
        found = "the samples are real, not IQ" if dtype.kind in "fiu" else "these are not samples"
        raise InputError(f"{name} has dtype {dtype}: {found}; save I + 1j * Q as complex64")
    format = f"cf{4 * dtype.itemsize}_{'be' if dtype.str[0] == '>' else 'le'}"

    rows, columns, axis = channel_axis(name, shape[::-1] if fortran else shape, channels)
    if axis == 0:
        promised, width = columns, 1
        starts = [offset + row * columns * dtype.itemsize for row in range(rows)]
    else:
        promised, width, starts = rows, columns, [offset]
    if data.size < starts[-1] + width * dtype.itemsize:
        raise InputError(f"{name} ends before its last channel begins; copy it again")
    samples = min(count_samples(name, data.size - starts[-1], format, width)[0], promised)
    cut = f"{name} is cut short: it has {samples} of {promised} samples"
    return Recording(
        name=name,
        path=data.path,
        format=format,
        samples=samples,
        sources=tuple(Interleaved(data.path, format, width, ((0, start),)) for start in starts),
        warnings=(cut,) if samples < promised else (),
    )
