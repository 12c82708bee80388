"""Put a channel and a code of your own under the built-in receiver."""

import torch

import ncma_torch as nt
from ncma_torch.experiments import simulate

SLOTS = 400


class TwoRays(torch.nn.Module):
    """Two Rayleigh paths of equal power, four samples apart: notches across the band."""

    def forward(
        self,
        slots: int,
        antennas: int,
        users: int,
        frequencies: torch.Tensor,  # In cycles per sample.
        generator: torch.Generator,  # Draw from this alone, so that the seed decides the result.
    ) -> torch.Tensor:
        shape = (2, slots, antennas, users, 1)
        direct, echo = torch.randn(shape, dtype=torch.complex64, generator=generator)
        # Unit mean power keeps the SNR true.
        return (direct + echo * torch.exp(-2j * torch.pi * 4 * frequencies)) / 2**0.5


class Hamming(nt.Code):
    """The (8, 4) extended Hamming code. It is linear, so the XOR of codewords is a codeword."""

    ROWS = torch.cat([torch.eye(4), 1 - torch.eye(4)], 1)  # The generator matrix.
    WORDS = torch.cartesian_prod(*[torch.tensor([0.0, 1.0])] * 4)  # All 16 messages.

    def encode(self, bits: torch.Tensor) -> torch.Tensor:
        """[frames, bits] to [frames, coded bits]."""
        return (bits.unflatten(1, (-1, 4)).float() @ self.ROWS % 2).flatten(1).to(bits.dtype)

    def decode(self, llr: torch.Tensor) -> torch.Tensor:
        """Maximum likelihood: take the codeword that best fits the LLRs, which favour 0 if > 0."""
        signs = 1 - 2 * (self.WORDS @ self.ROWS % 2)
        best = (llr.unflatten(1, (-1, 8)) @ signs.T).argmax(-1)
        return self.WORDS[best].flatten(1).byte()


# Objects go wherever names do, and each system is a curve. All three codes have a rate near 1/2.
codes = {"Hamming": Hamming(), "convolutional": "conv", "LDPC": "ldpc"}
systems = [{"title": name, "code": code} for name, code in codes.items()]
result = simulate(systems=systems, channel=TwoRays(), snr="all=-2:10:2", slots=SLOTS, seed=1)
print(result.to_frame().pivot(index="snr_db.0", columns="system", values="throughput.phy"))
result.plot(stage="phy").savefig("own_channel_and_code.png", dpi=90)
