"""The socket that every demapper fits, and the one call through which it is used."""

import inspect
from typing import Protocol

from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel

from ncma_torch._checks import described, readable
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.errors import InputError
from ncma_torch.modulation.scheme import Scheme, check_joint
from ncma_torch.ofdm.observation import Observation

_WRAPPERS = (nn.DataParallel, nn.parallel.DistributedDataParallel, AveragedModel)


class Demapper(Protocol):
    """The interface of a demapper: any `nn.Module` with this `forward`.

    A demapper of your own need not inherit from this class, and may leave `prior` out.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> class Cautious(torch.nn.Module):
        ...     def forward(self, observation, scheme):
        ...         return nt.JointDemapper()(observation, scheme).clamp(-8, 8)
        >>> scheme, payload = nt.Scheme.named("ncma-two-user"), torch.ones(1, 2, 60).byte()
        >>> seen = nt.ideal_link(payload, scheme, 15, generator=torch.Generator().manual_seed(0))
        >>> nt.NcmaReceiver(scheme, demapper=Cautious())(seen).payload.equal(payload)
        True
    """

    def forward(
        self, observation: Observation, scheme: Scheme, prior: Prior | None = None
    ) -> Tensor:
        """Posterior LLRs of the transmitted bits; positive favours 0.

        Args:
            observation: with exactly one batch axis.
            scheme: gives the equations that are asked for, and the users' constellations.
            prior: what is known already. The result includes it.

        Returns:
            float `[slots, equations, symbols, subcarriers]`, without NaN. The caller does not
                modify it.
        """


def demap_with(
    demapper: nn.Module, observation: Observation, scheme: Scheme, prior: Prior | None = None
) -> Tensor:
    """Call a :class:`Demapper` on an observation of any batch shape, and check what it returns."""
    if type(demapper) is JointDemapper:
        llr: Tensor = demapper(observation, scheme, prior)
        return llr
    flat, part = observation.flatten(), _name(checked_demapper(demapper, scheme))
    if takes_prior(demapper):
        llr = demapper(flat, scheme, prior=prior)
    elif prior is None:
        llr = demapper(flat, scheme)
    else:
        raise InputError(f"{part} takes no prior; add prior=None to the arguments of its forward")
    shape = [len(flat.y), len(scheme.equations), *flat.y.shape[1:3]]
    if not (isinstance(llr, Tensor) and llr.is_floating_point() and list(llr.shape) == shape):
        raise InputError(
            f"the demapper's output must be float LLRs [slots, equations, symbols, subcarriers], "
            f"here {shape}, but {part} gave {described(llr)}"
        )
    if llr.device != flat.y.device:
        raise InputError(f"{part} gave LLRs on {llr.device} for an observation on {flat.y.device}")
    if readable(llr) and llr.detach().amax().isnan():
        given = any(t.isnan().any() for t in (flat.y, flat.h, flat.noise_var))
        cause = "as the observation holds NaN" if given else "use 0 where nothing is known"
        raise InputError(f"{part} gave NaN in {int(llr.isnan().sum()):,} of its LLRs; {cause}")
    return llr if flat is observation else llr.reshape(*observation.batch_shape, *shape[1:])


def checked_demapper(demapper: nn.Module | None, scheme: Scheme) -> nn.Module:
    """A module that can serve these users; by default the max-log joint demapper."""
    demapper = JointDemapper() if demapper is None else demapper
    if type(demapper) is JointDemapper:
        check_joint(scheme)
        return demapper
    if not isinstance(demapper, nn.Module):
        raise InputError(
            f"demapper must be a module, such as JointDemapper('exact'), got {demapper!r:.80}"
        )
    own = getattr(unwrapped(demapper), "scheme", None)
    if isinstance(own, Scheme) and own.modulations != scheme.modulations:
        raise InputError(f"this {_name(demapper)} is for {own.name}, not for {scheme.name}")
    signature = _signature(demapper)
    try:
        signature.bind(None, scheme, **({"prior": None} if "prior" in signature.parameters else {}))
    except TypeError:
        raise InputError(
            "a demapper's forward takes (observation, scheme) or (observation, scheme, prior), "
            f"but that of {_name(demapper)} takes ({', '.join(signature.parameters)})"
        ) from None
    return demapper


def takes_prior(demapper: nn.Module) -> bool:
    """Whether its ``forward`` has an argument of that name."""
    return "prior" in _signature(demapper).parameters


def _signature(demapper: nn.Module) -> inspect.Signature:
    return inspect.signature(unwrapped(demapper).forward)


def _name(demapper: nn.Module) -> str:
    return type(unwrapped(demapper)).__name__


def unwrapped(module: nn.Module) -> nn.Module:
    """The model inside ``torch.compile`` and torch's other wrappers, which pass each call on."""
    inner = getattr(module, "_orig_mod", None)
    if inner is None and type(module) in _WRAPPERS:
        inner = module.module
    return unwrapped(inner) if isinstance(inner, nn.Module) else module
