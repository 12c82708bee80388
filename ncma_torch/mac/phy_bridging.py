"""PHY bridging: solving each slot's decoded equations over GF(2)."""

from dataclasses import dataclass

from torch import Tensor, nn

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_device, check_tensor
from ncma_torch.errors import InputError
from ncma_torch.kernels.bridge import bridge
from ncma_torch.modulation.scheme import Scheme, check_scheme


@convertible
@dataclass(frozen=True)
class Packets(Batch):
    """What a receiver got from each slot, and how. Index it to take some of its slots.

    Attributes:
        payload: uint8 ``[..., streams, bytes]``; zeros where not valid.
        valid: bool ``[..., streams]``: known after PHY bridging.
        direct: bool ``[..., streams]``: decoded by itself, without bridging.
        decoded: bool ``[..., equations]``: passed its check.
        sources: bool ``[..., streams, equations]``: the equations whose XOR gave a valid packet.
        basis: int64 ``[..., streams]``: all that is known, in reduced echelon form. Row i is an
            equation whose first stream is i, or 0. A row of several streams is a lone XOR.
        basis_payload: uint8 ``[..., streams, bytes]``: the payload of each row of ``basis``.
        guess: as ``payload``, but where not valid the decoder's best guess, if it made one.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.tensor([[5], [0], [5 ^ 9]], dtype=torch.uint8)  # A, B and A^B.
        >>> decoded = torch.tensor([True, False, True])
        >>> packets = nt.phy_bridge(payload, decoded, nt.Scheme.named("ncma-two-user"))
        >>> packets.valid.tolist(), packets.direct.tolist()
        ([True, True], [True, False])
        >>> packets.sources[1].tolist()  # B came from A and A^B.
        [True, False, True]
    """

    payload: Tensor
    valid: Tensor
    direct: Tensor
    decoded: Tensor
    sources: Tensor
    basis: Tensor
    basis_payload: Tensor
    guess: Tensor | None = None


def phy_bridge(payload: Tensor, decoded: Tensor, scheme: Scheme) -> Packets:
    """Find every packet that a slot's decoded equations determine: A⊕B and A⊕B⊕C give C.

    Args:
        payload: uint8 ``[..., equations, bytes]``.
        decoded: bool ``[..., equations]``: which of them to trust.
        scheme: the equations, in their order.

    Returns:
        Each stream's packet, and the lone XORs that are left.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.tensor([[5], [0], [5 ^ 9]], dtype=torch.uint8)  # A, B and A^B.
        >>> decoded = torch.tensor([True, False, True])
        >>> nt.phy_bridge(payload, decoded, nt.Scheme.named("ncma-two-user")).payload.tolist()
        [[5], [9]]
    """
    check_scheme(scheme)
    check_tensor("payload", payload, "uint8", len(scheme.equations), "bytes")
    check_tensor("decoded", decoded, "bool", len(scheme.equations))
    if decoded.shape != payload.shape[:-1]:
        raise InputError(
            f"decoded must have shape {list(payload.shape[:-1])}, got {list(decoded.shape)}"
        )
    check_device("decoded", decoded, "payload", payload)
    batch, (count, size) = payload.shape[:-2], payload.shape[-2:]
    flat = payload.reshape(batch.numel(), count, size), decoded.reshape(batch.numel(), count)
    found = bridge(*flat, scheme.equations, len(scheme.streams))
    known, valid, direct, *others = (each.view(*batch, *each.shape[1:]) for each in found)
    return Packets(known, valid, direct, decoded, *others)


class PhyBridge(nn.Module):
    """``phy_bridge`` as a module.

    Args:
        scheme: the equations, in their order.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> bridge = nt.PhyBridge(nt.Scheme.named("ncma-two-user"))
        >>> payload = torch.tensor([[0], [9], [5 ^ 9]], dtype=torch.uint8)  # A, B and A^B.
        >>> bridge(payload, torch.tensor([False, True, True])).payload.tolist()
        [[5], [9]]
    """

    def __init__(self, scheme: Scheme) -> None:
        super().__init__()
        check_scheme(scheme)
        self.scheme = scheme

    def forward(self, payload: Tensor, decoded: Tensor) -> Packets:
        """Solve uint8 ``[..., equations, bytes]``, trusting those in bool ``[..., equations]``."""
        return phy_bridge(payload, decoded, self.scheme)
