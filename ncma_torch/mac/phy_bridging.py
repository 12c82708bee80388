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
    """What a receiver decoded in each slot, and how. Index it to take some of its slots.

    Attributes:
        payload: uint8 `[..., streams, bytes]`: each stream's payload, or zeros where not valid.
        valid: bool `[..., streams]`: whether the packet is known, directly or by solving XORs.
        direct: bool `[..., streams]`: whether it was decoded by itself, without any XOR.
        decoded: bool `[..., equations]`: which of the receiver's equations passed their check.
        sources: bool `[..., streams, equations]`: the equations whose XOR gave each valid packet.
        basis: int64 `[..., streams]`: all known equations, in reduced row echelon form. Row i is
            an equation whose lowest stream is i, or 0. A row with several streams is a lone XOR:
            this slot cannot resolve it, but a `MacDecoder` may later.
        basis_payload: uint8 `[..., streams, bytes]`: the payload of each row of `basis`.
        guess: like `payload`, but where a packet is not valid it holds the decoder's best guess,
            if there was one. It serves to count bit errors.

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
    """Solve each slot's decoded equations for its packets. This is PHY bridging.

    For example, A⊕B and A⊕B⊕C give C. The method is Gauss-Jordan elimination over GF(2).

    Args:
        payload: uint8 `[..., equations, bytes]`.
        decoded: bool `[..., equations]`: which of them passed their check.
        scheme: gives the equations, in their order.

    Returns:
        Each stream's packet, and the XORs that remain unresolved.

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
