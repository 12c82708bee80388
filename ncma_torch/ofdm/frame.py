"""From each user's data symbols to its waveform."""

import torch
from torch import Tensor

from ncma_torch._checks import check_count, check_tensor
from ncma_torch._constants import constant
from ncma_torch.kernels.transmit import build_frames
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import ofdm_modulate


def modulate_frame(symbols: Tensor, layout: FrameLayout, first: int = 0) -> Tensor:
    """Complex ``[..., users, data symbols, data subcarriers]`` to ``[..., users, samples]``.

    Args:
        first: which of the layout's users is the first of these.
    """
    shape = "users", layout.data_symbols, len(layout.data_subcarriers)
    check_tensor("symbols", symbols, "complex", *shape)
    check_count(
        "the number of users in symbols", users := symbols.shape[-3], 1, layout.users - first
    )
    tones = cells_of(layout, symbols.dtype, symbols.device).tones[first : first + users]
    training = _training(layout, symbols.dtype, symbols.device)[first : first + users]
    order = layout.data_subcarriers + layout.pilot_subcarriers
    frames: Tensor = build_frames(symbols, tones, training, order, layout.fft_size, layout.prefix)
    return frames


@constant
def _training(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Tensor:
    parts = []
    for field in layout.training:
        values = torch.tensor(field.values, dtype=dtype, device=device)[:, None]
        symbol = ofdm_modulate(values, layout.used, layout.fft_size, field.prefix)
        repeats = symbol[:, field.prefix :].repeat(1, field.repeats - 1)
        parts += [symbol.new_zeros(layout.users, field.gap), symbol, repeats]
    return torch.nn.functional.pad(torch.cat(parts, -1), (0, layout.gap))
