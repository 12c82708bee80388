"""The verification in Triton. A program takes a run of candidates, and skips those with no try.

Its scratch memory holds two rows of delays, a candidate's training and one user's channel sums.
Each step looks up what it needs in the two ``gpu.tables``. As arguments, all that would be held
throughout, and overflow the scalar registers of AMD's GPUs.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.frames.gpu_training import channel_sums, repeat_frequency
from ncma_torch.kernels.frames.gpu_windows import fft, mean_and_turn, read_windows
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.verify import gpu, reference
from ncma_torch.kernels.verify.gpu_evidence import gathering, likeness, repeating
from ncma_torch.kernels.verify.gpu_timing import centre_of_paths, delay_profile, least_move

OWN, SHIFTED = tl.constexpr(gpu.OWN), tl.constexpr(gpu.SHIFTED)
TOTAL, CENTRE, SHIFT = tl.constexpr(gpu.TOTAL), tl.constexpr(gpu.CENTRE), tl.constexpr(gpu.SHIFT)
EVIDENCE, _MOST = tl.constexpr(gpu.EVIDENCE), tl.constexpr(gpu.MOST)
_ENOUGH = tl.constexpr(reference.ENOUGH)
_TRIES = tl.constexpr(2 * gpu.MOST_SHIFT + 1)
_ANTENNAS, _USERS, _KNOWN, _USED, _PAIRS, _REACH, _WIDE, _SPAN, _BEFORE, _AFTER, _PLACES = map(
    tl.constexpr, range(11)
)


@kernel
def verify(
    samples: tl.tensor,
    offset: tl.tensor,
    row: tl.tensor,
    start: tl.tensor,
    common: tl.tensor,
    tries: tl.tensor,
    results: tl.tensor,
    numbers: tl.tensor,
    floats: tl.tensor,
    scratch: tl.tensor,
    count: tl.int64,
    length: tl.int64,
    first: tl.int64,
    together: tl.int64,
    room: tl.int64,
    needed: tl.float32,
    SYMBOLS: tl.constexpr,
    STAGES: tl.constexpr,
) -> None:
    """The tries of a candidate are shifts of 0, -1, 1, -2 and so on."""
    SIZE: tl.constexpr = 1 << STAGES
    program, everybody = tl.program_id(0).to(tl.int64), tl.arange(0, _MOST)
    scratch += program * room
    first += program * together
    left, best = tl.minimum(count - first, together).to(tl.int32), 0.0
    step, attempt = _next_try(tries + first, left, 0)
    left, step = left - step, first + step
    row, start, common = row + step, start + step, common + step
    tries, results = tries + step, results + step * (tl.load(numbers + _USERS) + EVIDENCE)
    while left > 0:
        shift = ((attempt + 1) >> 1) * (1.0 - 2 * (attempt & 1))
        frequency = tl.load(common) + shift / SIZE
        _read_training(
            samples,
            offset,
            tl.load(row),
            tl.load(start),
            frequency,
            length,
            numbers,
            floats,
            scratch,
            SYMBOLS,
            STAGES,
        )
        found = tl.zeros((_MOST,), tl.float32)
        gathered, paths = tl.zeros((1, SIZE), tl.float32), tl.zeros((1, SIZE), tl.float32)
        for user in tl.range(tl.load(numbers + _USERS), disable_licm=True):
            more = _add_up(user, frequency, numbers, floats, scratch, SYMBOLS, SIZE)
            antennas, known, used = _next_step(numbers)
            sums = scratch + 2 * (SIZE + antennas * known * used)
            reach, wide = tl.load(numbers + _REACH), tl.load(numbers + _WIDE)
            nats, profile = gathering(
                sums, scratch, numbers + _PLACES, floats, antennas, used, reach, wide, STAGES
            )
            bar = needed * (1 + (antennas - 1) * likeness(sums, antennas, used, SIZE)) - more
            least = needed * tl.minimum(used * (1 / _ENOUGH), 1.0)
            if nats > tl.maximum(bar, least) + antennas:
                found = tl.where(everybody == user, nats + more, found)
                gathered += profile * profile
                subcarriers = floats + 2 * SIZE + known
                energy = subcarriers + (1 + user) * used
                paths += delay_profile(
                    sums, numbers + _PLACES, subcarriers, energy, floats, antennas, used, STAGES
                )
        if tl.sum(found) > best:
            best, centre = tl.sum(found), centre_of_paths(gathered, tl.load(numbers + _SPAN))
            before, after = tl.load(numbers + _BEFORE), tl.load(numbers + _AFTER)
            centre += least_move(paths, scratch, centre, before, after)
            tl.store(results + TOTAL, best)
            tl.store(results + CENTRE, centre.to(tl.float32))
            tl.store(results + SHIFT, shift)
            tl.store(results + everybody + EVIDENCE, found, everybody < tl.load(numbers + _USERS))
        done = (attempt == 0) & (best > 0)
        move, attempt = _next_try(tries, left, tl.where(done, _TRIES, attempt + 1))
        row, start, common = row + move, start + move, common + move
        tries, results = tries + move, results + move * (tl.load(numbers + _USERS) + EVIDENCE)
        left, best = left - move, tl.where(move > 0, 0.0, best)


@triton.jit
def _next_try(tries: tl.tensor, left: tl.tensor, least: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """How many candidates ahead it is, and which of its tries: of the first, ``least`` or later."""
    ahead = tl.arange(0, _MOST)
    wanted = tl.load(tries + ahead, ahead < left, 0)
    attempt = tl.maximum(tl.where(wanted & OWN != 0, 0, 1), least - ahead * _TRIES)
    remains = attempt < tl.where(wanted & SHIFTED != 0, _TRIES, 1)
    nearest = tl.min(tl.where(remains, ahead * _TRIES + attempt, _MOST * _TRIES))
    return nearest // _TRIES, nearest % _TRIES


@triton.jit
def _next_step(numbers: tl.tensor) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Waits for the step before, and gives the shape of the training."""
    tl.debug_barrier()
    return tl.load(numbers + _ANTENNAS), tl.load(numbers + _KNOWN), tl.load(numbers + _USED)


@triton.jit
def _read_training(
    samples: tl.tensor,
    offset: tl.tensor,
    row: tl.tensor,
    begin: tl.tensor,
    frequency: tl.tensor,
    length: tl.tensor,
    numbers: tl.tensor,
    floats: tl.tensor,
    scratch: tl.tensor,
    SYMBOLS: tl.constexpr,
    STAGES: tl.constexpr,
) -> None:
    SIZE: tl.constexpr = 1 << STAGES
    antennas, known, used = _next_step(numbers)
    k, starts = tl.arange(0, SIZE)[None, :], numbers + _PLACES + SIZE
    for antenna in range(antennas):
        line = row * antennas + antenna
        source, dc = samples + 2 * line * length, cx.load(offset, line, True)
        mean, turn = mean_and_turn(
            source, dc, starts, begin, frequency, 1, length, known, SYMBOLS, SIZE
        )
        for first in range(0, known, SYMBOLS):
            t = first + tl.arange(0, SYMBOLS)[:, None]
            values = read_windows(source, dc, starts, begin, t, k, 1, length, known)
            values = fft(cx.times(cx.minus(values, mean), turn), floats, STAGES)
            place = tl.load(numbers + _PLACES + k)
            cells = SIZE + (antenna * known + t) * used + place
            cx.store(scratch, cells, values, (t < known) & (place >= 0))


@triton.jit
def _add_up(
    user: tl.tensor,
    common: tl.tensor,
    numbers: tl.tensor,
    floats: tl.tensor,
    scratch: tl.tensor,
    SYMBOLS: tl.constexpr,
    SIZE: tl.constexpr,
) -> tl.tensor:
    """Stores a user's channel sums, and gives the nats of its repeats if they count."""
    antennas, known, used = _next_step(numbers)
    training, pairs, cells = scratch + 2 * SIZE, tl.load(numbers + _PAIRS), known * used
    owner = numbers + _PLACES + SIZE + known
    more, repeats = 0.0, owner + cells
    if used < _ENOUGH:
        more = repeating(
            training, owner, repeats, user, antennas, known, used, pairs, SYMBOLS, SIZE
        )
    own = repeat_frequency(
        training, owner, repeats, common, user, antennas, known, used, pairs, SIZE, SYMBOLS, SIZE
    )
    times, k = floats + 2 * SIZE, tl.arange(0, SIZE)[None, :]
    sent = times + known + (1 + tl.load(numbers + _USERS)) * used + 2 * user * cells
    for antenna in range(antennas):
        sums = channel_sums(
            training + 2 * antenna * cells, sent, times, own, known, used, SYMBOLS, SIZE
        )
        cx.store(training, antennas * cells + antenna * used + k, sums, k < used)
    return more
