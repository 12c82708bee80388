"""Operators that find tones and clicks. None has a gradient.

``look`` takes ``[rows, antennas, samples]``. It gives bool ``[2, rows, antennas]``: which lines
show a tone, and which a click; and their DC, which is taken to be zero unless they are ``raw``.
``find_tones`` and ``find_clicks`` take clean ``[lines, samples]``; see their twins. The last
arguments of ``look`` and ``find_tones`` are the fields of a ``Band``.

The DC is a median of short means. A long signal is only sampled by ``look``, so the two searches
cost nothing unless it finds something. The Triton kernels for tones leave layouts whose training
fills a comb of subcarriers, such as Wi-Fi's, to plain PyTorch.
"""

import torch

from ncma_torch.kernels.clean import clicks, cpu, gpu, looking, tones
from ncma_torch.kernels.registration import like, register

_BAND = "int fft_size, int used, int comb, int[] steady"

look = register(
    f"look(Tensor samples, bool raw, {_BAND}) -> (Tensor, Tensor)",
    looking.look,
    cpu.look,
    gpu.look,
    shapes=lambda samples, *_: (
        samples.new_empty(2, *samples.shape[:2], dtype=torch.bool),
        samples.new_empty(samples.shape[:2]),
    ),
)
find_tones = register(
    f"find_tones(Tensor lines, {_BAND}) -> (Tensor, Tensor)",
    tones.find_tones,
    None,
    gpu.find_tones,
    shapes=lambda lines, *_: tuple(like(lines, lines.real)),
)
find_clicks = register(
    "find_clicks(Tensor lines, int fft_size) -> Tensor", clicks.find_clicks, None, gpu.find_clicks
)
