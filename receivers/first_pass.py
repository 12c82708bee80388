"""Demapping once and decoding a scheme's equations, without the XORs that could add nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch._constants import traced_constant
from ncma_torch.coding.packets import decode_packets
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation

FEW_STREAMS = 6  # Up to here, the LLRs of the XORs come nearly free with those of the streams.


@dataclass(frozen=True)
class FirstPass:
    """The settings are those of ``NcmaReceiver``."""

    scheme: Scheme
    packet_bytes: int
    list_size: int
    skip_resolved: bool

    def run(
        self, demap: Callable[[Observation, Scheme], Tensor], seen: Observation, jointly: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The results of :meth:`decode`, and LLRs that begin with the single streams'.

        If it demaps ``jointly``, ``demap`` may be asked for some of the slots and equations.
        """
        scheme, streams = self.scheme, len(self.scheme.streams)
        many = FEW_STREAMS < streams < len(scheme.equations)
        lazy = many and jointly and self.skip_resolved and readable(seen.y)
        if not lazy or scheme.equations[:streams] != scheme.natives:
            llr = demap(seen, scheme)
            return *self.decode(llr, seen.cover), llr
        natives = scheme.replace(equations=scheme.natives)
        llr = demap(seen, natives)
        own, passed = self._some(llr, natives, seen.cover, None)
        payload = own.new_zeros(len(own), len(scheme.equations), own.shape[-1])
        decoded = passed.new_zeros(payload.shape[:2])
        payload[:, :streams], decoded[:, :streams] = own, passed
        if len(rows := (~passed.all(1)).nonzero()[:, 0]):
            left = seen if len(rows) == len(own) else replace(seen, pilots=None)[rows]
            found = self._xors(demap(left, scheme), left.cover, payload[rows], decoded[rows])
            payload[rows], decoded[rows] = found
        return payload, decoded, llr

    def decode(self, llr: Tensor, cover: Tensor | None) -> tuple[Tensor, Tensor]:
        """Each equation's payload, and whether it passed its check."""
        if not self.skip_resolved:
            return self._some(llr, self.scheme, cover, None)
        single = _parts(self.scheme.equations, llr.device)[0].expand(len(llr), -1)
        return self._xors(llr, cover, *self._some(llr, self.scheme, cover, single))

    def _xors(
        self, llr: Tensor, cover: Tensor | None, payload: Tensor, decoded: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Adds the XORs of which a stream failed by itself."""
        single, parts = _parts(self.scheme.equations, llr.device)
        wanted = (parts > decoded[:, None, : parts.shape[1]]).any(-1)
        xors, passed = self._some(llr, self.scheme, cover, wanted)
        return torch.where(single[:, None], payload, xors), decoded | passed

    def _some(
        self, llr: Tensor, scheme: Scheme, cover: Tensor | None, wanted: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        return decode_packets(
            llr, scheme.codewords(), self.packet_bytes, cover, wanted, list_size=self.list_size
        )


@traced_constant
def _parts(equations: tuple[int, ...], device: torch.device) -> tuple[Tensor, Tensor]:
    """Which equations are single streams, and which of those each XOR consists of.

    The singles come first. The column after them, whose equation the first pass never decodes,
    stands for any stream that has no equation of its own.
    """
    singles = [e for e in equations if not e & e - 1]
    columns = [*singles, ~sum(singles)][: len(equations)]
    single = [e in singles for e in equations]
    parts = [[e not in singles and e & column != 0 for column in columns] for e in equations]
    return torch.tensor(single, device=device), torch.tensor(parts, device=device)
