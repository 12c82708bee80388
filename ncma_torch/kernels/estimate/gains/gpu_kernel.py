"""The gains of the data cells in Triton. A program takes a run of one user's cells."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel


@kernel
def data_channel(
    channel: tl.tensor,
    phase: tl.tensor,
    drift: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    places: tl.tensor,
    h: tl.tensor,
    variation: tl.tensor,
    antennas: tl.int32,
    known: tl.int32,
    symbols: tl.int32,
    used: tl.int32,
    data: tl.int32,
    drift_scale: tl.float32,
    CELLS: tl.constexpr,
) -> None:
    program, cells = tl.program_id(0).to(tl.int64), (symbols - known) * data
    runs = tl.cdiv(cells, CELLS)
    sender = program // runs
    run = (program % runs).to(tl.int32)
    cell = run * CELLS + tl.arange(0, CELLS)
    t, k, mask = known + cell // data, tl.load(places + cell % data), cell < cells
    slope = tl.load(drift + sender) * drift_scale * tl.load(times + t, mask, 0.0)
    turn = cx.rotation(slope * tl.load(subcarriers + k))
    turn = cx.times(cx.load(phase, sender * symbols + t, mask), turn)
    for antenna in range(antennas):
        line = sender * antennas + antenna
        gain = cx.load(channel, line * used + k, mask)
        if variation is not None:
            gain = cx.plus(gain, cx.load(variation, (line * symbols + t) * used + k, mask))
        cx.store(h, line * cells + cell, cx.times(turn, gain), mask)
