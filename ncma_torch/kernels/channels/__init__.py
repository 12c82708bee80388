"""Takes interleaved channels apart. It serves files, so it is no operator of torch's."""

import numpy as np

from ncma_torch.kernels import native


def twin(frames: np.ndarray, rows: np.ndarray) -> None:
    rows.view(np.int64)[:] = frames.view(np.int64).T


@native.or_twin(twin)
def split_channels(frames: np.ndarray, rows: np.ndarray) -> None:
    """Copy complex64 ``[samples, channels]`` into ``[channels, samples]``, bit for bit."""
    native.call("channels", 0, frames, rows)
