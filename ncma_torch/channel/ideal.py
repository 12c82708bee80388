"""The ideal link: subcarrier by subcarrier, with perfect channel knowledge."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count, plain
from ncma_torch._constants import indices
from ncma_torch._transfer import upload
from ncma_torch.channel.drawing import draw_channel, on_link, takes_times
from ncma_torch.channel.level import watch_level
from ncma_torch.channel.noise import complex_normal
from ncma_torch.errors import InputError
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import air_layout
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Observation

MAX_ANTENNAS = 64
MAX_SNR_DB = 100.0

Snr = float | Sequence[float] | Tensor


def ideal_link(
    payload: Tensor,
    scheme: Scheme,
    snr_db: Snr,
    *,
    generator: torch.Generator,
    channel: nn.Module | str = "balanced",
    antennas: int = 2,
    points: Points | None = None,
    layout: FrameLayout | None = None,
    sample_rate: float | None = None,
) -> Observation:
    """Send all users' packets at once, in the frequency domain, with a perfectly known channel.

    Each antenna receives `y = Σ_u 10^(snr_db_u / 20) h_u x_u + n` on each resource element. The
    sum is over the users, and the noise has unit variance. No training or pilots are sent. A
    channel that changes with time is taken in the middle of each OFDM symbol.

    Args:
        payload: uint8 `[..., streams, bytes]`.
        scheme: the users, their modulations and the code.
        snr_db: each user's mean received energy per subcarrier and antenna, over the noise
            variance. It is one number, one for each user, or a tensor `[slots, users]`.
        generator: draws the fading and the noise.
        channel: a name that `Fading` takes, or a module with the `forward` of `Fading`.
        antennas: of the base station, 1 to 64.
        points: other constellations, as for `modulate`.
        layout: gives the data subcarriers, by default the 48 of 802.11a.
        sample_rate: in Hz, for a `Fading` that has none; by default 5e6.

    Returns:
        An `Observation` with `y` `[..., symbols, subcarriers, antennas]`. Its `h` is the true
            channel, times each user's amplitude.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, 20, generator=rng)
        >>> list(seen.y.shape), round(seen.h.abs().square().mean().item())
        ([8, 22, 48, 2], 100)
    """
    antennas = check_count("antennas", antennas, 1, MAX_ANTENNAS)
    x = payload_symbols(payload, scheme, points, layout)
    batch, users = payload.shape[:-2], len(scheme.users)
    x = x.view(batch.numel(), 1, *x.shape[-3:])
    grid = layout or air_layout()
    frequencies = indices(grid.data_subcarriers, x.device).to(x.real) / grid.fft_size
    channel, times = on_link(channel, grid, sample_rate), None
    if takes_times(channel):
        symbols = torch.arange(x.shape[-2], dtype=torch.float64, device="cpu")
        first = grid.starts[-grid.data_symbols] + (grid.fft_size - 1) / 2
        times = first + symbols * (grid.fft_size + grid.prefix)
    h = draw_channel(channel, (len(x), antennas, users), frequencies, generator, times)
    watch_level(channel, h)
    h = h * amplitudes(snr_db, len(x), users, frequencies)[:, None, :, None, None]
    y = complex_normal((len(x), antennas, *x.shape[-2:]), generator, x.device, x.dtype)
    for user in range(users):
        y.addcmul_(h[:, :, user], x[:, :, user])
    observation = Observation(y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 1, 2))
    return observation.map(lambda t: t.reshape(*batch, *t.shape[1:]))


def amplitudes(snr_db: Snr, slots: int, users: int, like: Tensor) -> Tensor:
    """``[slots, users]`` gains that give these SNRs over unit noise. At -inf a user is silent."""
    if isinstance(snr_db, Tensor) and snr_db.is_floating_point():
        snr = snr_db
    else:
        try:
            snr = torch.tensor(plain(snr_db), dtype=torch.float64, device="cpu")
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"snr_db must be numbers, got {snr_db!r:.80}") from None
    if snr.device.type == "cpu" and not (snr <= MAX_SNR_DB).all():
        raise InputError(f"snr_db must be at most {MAX_SNR_DB:g}, got {snr_db!r:.80}")
    if snr.shape not in ((), (users,), (slots, users)):
        raise InputError(
            f"snr_db must be one number, or one for each of the {users} users, "
            f"got shape {list(snr.shape)}"
        )
    return (10 ** (upload(snr, like.device, like.dtype) / 20)).expand(slots, users)
