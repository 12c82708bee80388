"""The SHA-256 of many short rows. It serves text on the host, so it is no operator of torch's."""

import hashlib

import numpy as np

from ncma_torch.kernels import native


def twin(data: np.ndarray) -> np.ndarray:
    digests = b"".join(hashlib.sha256(row.tobytes()).digest() for row in data)
    return np.frombuffer(digests, np.uint8).reshape(-1, 32)


@native.or_twin(twin)
def sha256(data: np.ndarray) -> np.ndarray:
    """From uint8 ``[rows, bytes]`` to ``[rows, 32]``."""
    digests = np.empty((len(data), 32), np.uint8)
    native.call("digest", data.size // 8, np.ascontiguousarray(data), digests)
    return digests
