"""Our codes' encoders as XORs between runs of one list of bits, for the native encoder."""

import torch
from torch import Tensor

from ncma_torch.coding.convolutional import code_memory
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.ldpc_graph import CORE
from ncma_torch.coding.puncturing import puncture


class XorSteps:
    """A list of ``size`` bits, and the ``steps`` so far: each a target, a source and a count."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.steps: list[tuple[int, int, int]] = []

    def encode(self, code: ConvolutionalCode | LdpcCode, starts: list[int], bits: int) -> Tensor:
        """Add a codeword of the packets at ``starts``, and return the places of its coded bits.

        An LDPC codeword must be a single code block.
        """
        k = len(starts) * bits
        first = self._zeros(k)
        self.steps += [(first + i * bits, start, bits) for i, start in enumerate(starts)]
        if isinstance(code, LdpcCode):
            return self._ldpc(code, first, k)
        memory, outputs = code_memory(code.generators), []
        for generator in code.generators:
            output = self._zeros(k + memory)
            taps = (tap for tap in range(memory + 1) if generator >> tap & 1)
            self.steps += [(output + memory - tap, first, k) for tap in taps]
            outputs.append(torch.arange(output, self.size))
        coded = torch.stack(outputs, -1).flatten()
        return coded if code.rate is None else puncture(coded, code.rate)

    def _zeros(self, count: int) -> int:
        self.size += count
        return self.size - count

    def _ldpc(self, code: LdpcCode, first: int, k: int) -> Tensor:
        """As ``encode_block``, for the bits that end the list."""
        blocks, (z, data, rows) = code._blocks(k)
        self._zeros((data + len(rows)) * z - k)
        parity, total = first + data * z, self._zeros(z)

        def add(target: int, source: int, shift: int) -> None:
            self.steps += [(target, source + shift, z - shift), (target + z - shift, source, shift)]

        def add_row(target: int, row: tuple[int, ...], columns: range) -> None:
            for column in columns:
                if row[column] >= 0:
                    add(target, first + column * z, row[column])

        for row in rows[:CORE]:
            add_row(total, row, range(data))
        add(parity, total, -max(rows[1][data], rows[2][data]) % z)
        for column, row in enumerate([*rows[: CORE - 1], *rows[CORE:]], data + 1):
            add_row(first + column * z, row, range(column))
        sent = torch.arange(first + 2 * z, first + k), torch.arange(parity, total)
        return torch.cat(sent)[: blocks.coded]
