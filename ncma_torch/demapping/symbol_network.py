"""A learned demapper that looks at one symbol at a time."""

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count, plain
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.demapping.layers import Filter
from ncma_torch.errors import InputError
from ncma_torch.kernels.network.reference import squash
from ncma_torch.modulation.scheme import Scheme, check_joint, check_scheme
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation


class SymbolDemapper(nn.Module):
    """A learned `Demapper` that scales the exact LLRs of each resource element by itself.

    A network with two hidden layers gives a positive factor for each LLR. Its inputs are the
    magnitudes of that element's LLRs, each user's SNR, and the received power.

    Untrained, it equals `JointDemapper("exact")`. It can learn that the noise is not what the
    receiver assumes. With a perfectly known channel and Gaussian noise it has nothing to gain.

    Args:
        scheme: the users and equations that it serves; it refuses others.
        width: of its hidden layers, up to 1,024.
        seed: of the initial weights.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> scheme, payload = nt.Scheme.named("ncma-two-user"), torch.ones(1, 2, 60).byte()
        >>> seen = nt.ideal_link(payload, scheme, 10, generator=torch.Generator().manual_seed(0))
        >>> llr = nt.SymbolDemapper(scheme)(seen, scheme)
        >>> llr.requires_grad, llr.allclose(nt.JointDemapper("exact")(seen, scheme))
        (True, True)
    """

    def __init__(self, scheme: Scheme, width: int = 32, seed: int = 0) -> None:
        super().__init__()
        check_joint(scheme)
        width, seed = check_count("width", width, 1, 1024), plain(seed)
        self._settings = {"width": width, "seed": seed}
        self.scheme, self.analytic = scheme, JointDemapper("exact")
        count, generator = len(scheme.equations), torch.Generator().manual_seed(seed)
        self.network = Filter([count + len(scheme.users) + 1, width, width, count], 1, generator)

    def forward(
        self, observation: Observation, scheme: Scheme, prior: Prior | None = None
    ) -> Tensor:
        """Posterior LLRs ``[..., equations, symbols, subcarriers]`` of the transmitted bits."""
        check_scheme(scheme)
        own = self.scheme
        if (scheme.modulations, scheme.equations) != (own.modulations, own.equations):
            raise InputError(f"this {type(self).__name__} is for {own!r}, got {scheme!r}")
        llr = self.analytic(observation, scheme, prior)
        flat = observation.flatten()
        gains = (power(flat.h) / flat.noise_var[..., None]).sum(-2).expand(*flat.y.shape[:3], -1)
        levels = torch.cat([gains, (power(flat.y) / flat.noise_var).sum(-1, keepdim=True)], -1)
        sizes = llr.reshape(len(flat.y), *llr.shape[-3:]).abs()
        features = torch.cat([sizes, levels.movedim(-1, 1)], 1).flatten(2).log1p()
        return llr * squash(self.network(features - 1.5, 4), 4).exp().view(llr.shape)
