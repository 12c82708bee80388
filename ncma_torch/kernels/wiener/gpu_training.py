"""What the gains of users who move leave of the training."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.wiener.gpu_tiles import across, down


@kernel
def training_errors(
    training: tl.tensor,
    known: tl.tensor,
    channel: tl.tensor,
    variation: tl.tensor,
    phases: tl.tensor,
    drifts: tl.tensor,
    squares: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    symbols: tl.int32,
    count: tl.int32,
    drift_scale: tl.float32,
) -> None:
    """The mean square of what the gains leave of the training, on 64 subcarriers of one antenna."""
    program, pieces = tl.program_id(0).to(tl.int64), tl.cdiv(used, 64)
    line, k = program // pieces, program % pieces * 64 + across(64)
    number = tl.load(subcarriers + k, k < used, 0.0) * drift_scale
    total = tl.zeros((8, 64), tl.float32)
    for start in range(0, count, 8):
        t = start + down(8)
        inside = (t < count) & (k < used)
        left = cx.load(training, (line * count + t) * used + k, inside)
        for user in range(users):
            sender = line // antennas * users + user
            link = sender * antennas + line % antennas
            change = cx.load(variation, (link * symbols + t) * used + k, inside)
            gain = cx.plus(cx.load(channel, link * used + k, k < used), change)
            slope = tl.load(drifts + sender) * tl.load(times + t, t < count, 0.0)
            turn = cx.times(
                cx.load(phases, sender * symbols + t, t < count), cx.rotation(slope * number)
            )
            sent = cx.load(known, (user * symbols + t) * used + k, inside)
            left = cx.minus(left, cx.times(cx.times(gain, turn), sent))
        total += cx.power(left)
    tl.store(squares + line * used + k, summed(total, 0) / count, k < used)
