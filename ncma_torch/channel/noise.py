"""Complex Gaussian noise."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._transfer import upload
from ncma_torch.errors import InputError
from ncma_torch.kernels import radio


def complex_normal(
    shape: Sequence[int],
    generator: torch.Generator,
    device: torch.device | None = None,
    dtype: torch.dtype = torch.complex64,
) -> Tensor:
    """Unit variance, drawn on the generator's device and then moved to ``device``."""
    check_generator(generator)
    rails = torch.empty(*shape, 2, dtype=dtype.to_real(), device=generator.device)
    return upload(torch.view_as_complex(rails.normal_(0, 0.5**0.5, generator=generator)), device)


def white_noise(like: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """``count`` complex samples of unit variance for each signal along the last axis.

    Torch draws one value at a time on a CPU, so there it only draws a key for each signal.
    """
    shape = *like.shape[:-1], count
    if generator.device.type != "cpu" or like.dtype != torch.complex64:
        return complex_normal(shape, generator, like.device, like.dtype)
    rows = like.shape[:-1].numel()
    keys = torch.randint(1 << 32, (rows, 2), generator=generator, device=generator.device)
    noise: Tensor = radio.gaussian(upload(keys, like.device), count)
    return noise.view(shape)


def check_generator(generator: object) -> None:
    if not isinstance(generator, torch.Generator):
        raise InputError(f"generator must be a torch.Generator, got {generator!r:.80}")
