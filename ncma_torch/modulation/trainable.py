"""A constellation that can be trained without gaining energy."""

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_tensor
from ncma_torch.errors import InputError
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.modulation.points import user_energy
from ncma_torch.modulation.scheme import Scheme


class Constellation(nn.Module):
    """A trainable constellation for each user. Calling it returns the points.

    Each user's points are `x = p / sqrt(mean |p|²)`, where `p` are the parameters. So a training
    cannot raise the SNR by sending more power. Pass it to any argument named `points`. In a
    `Scheme`, it serves both the transmitter and the receiver.

    Args:
        scheme: its users.
        points: complex `[points]`, to start from, at any scale; by default `scheme_points(scheme)`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> nt.Constellation(nt.Scheme.named("bpsk"), torch.tensor([3j, -3j]))().imag.tolist()
        [1.0, -1.0]
    """

    def __init__(self, scheme: Scheme, points: Tensor | None = None) -> None:
        super().__init__()
        standard, self.sizes = scheme_points(scheme), scheme.user_streams
        start = standard if points is None else points
        check_tensor("points", start, "complex", len(standard))
        if start.ndim != 1 or not user_energy(start, self.sizes).log().isfinite().all():
            raise InputError("points must have one axis, be finite, and give each user some energy")
        self.rails = nn.Parameter(torch.view_as_real(start.detach().resolve_conj()).clone())

    def forward(self) -> Tensor:
        """The scaled points, complex ``[points]``, laid out as by ``scheme_points``."""
        rails = self.rails.to(torch.promote_types(self.rails.dtype, torch.float32))
        points = torch.view_as_complex(rails)
        return points * user_energy(points, self.sizes).rsqrt()
