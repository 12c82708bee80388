"""Each rule that turns an operation into simple real ones, against torch's own operation."""

import pytest
import torch
from torch import linalg, nn
from torch.nn import functional

from ncma_torch.experiments.exporting import matrices
from ncma_torch.experiments.exporting.lowering import lowered

pytestmark = pytest.mark.xdist_group("export")

with torch.random.fork_rng():
    torch.manual_seed(0)
    GRU, LSTM = (kind(5, 5, batch_first=True).requires_grad_(False) for kind in (nn.GRU, nn.LSTM))


def positive(z):
    return z @ z.mH + torch.eye(z.shape[-1])


def written(z):
    """Through views, of which one was taken before the write."""
    grid = z.new_zeros(len(z), 6, 5)
    row = grid[:, 1]
    grid[:, 1:] = z
    grid.mT[:, 2] *= 1j
    grid.diagonal(1, 1, 2).add_(z[:, 0, :4])
    grid.real.flatten(1)[:, 7].zero_()
    return grid + row[:, None]


def projector(z):
    values, vectors = linalg.eigh(positive(z.real))
    return values[..., None] + vectors[..., -2:] @ vectors[..., -2:].mT


CASES = {
    "arithmetic": lambda z: (2 - z) * z.conj().imag / (z.mT + 3j) + 1 / z - z.real / z,
    "polar": lambda z: torch.polar(z.abs(), -z.angle()) + z.sgn() + z.sqrt() * z**2,
    "angles on the axes": lambda z: torch.complex(z.real.floor(), z.imag.relu()).angle(),
    "exponentials": lambda z: z.exp() + z.log() + z.norm(dim=1, keepdim=True),
    "choices": lambda z: torch.where(z.real > 0, z, 1).masked_fill(z == z.mT, 2j),
    "shapes": lambda z: functional.pad(torch.cat([z.flip(1), z.real], 2), (1, 0)).unfold(2, 3, 2),
    "parts": lambda z: (
        sum(z.unbind(1))[:, :1] * z[:, 0].split([2, 3], 1)[1] + z.chunk(2, 2)[0][:, 1]
    ),
    "layers": lambda z: functional.conv1d(z, torch.full((2, 5, 3), 1 + 2j), torch.ones(2) * 1j),
    "fft": lambda z: torch.fft.fft2(z) + torch.fft.ifft(z, dim=1) + torch.fft.fft(z, norm="ortho"),
    "real fft": lambda z: torch.fft.fft(z.real)[..., :3] + torch.fft.rfft(z.imag),
    "writes": written,
    "slots": lambda z: z.flatten(0, 1)[torch.arange(len(z)) * 5] / len(z),
    "solve": lambda z: (
        linalg.solve(z, z.mT[..., :2]) + linalg.solve(z.real, z.imag[:, 0])[..., None]
    ),
    "inverse": lambda z: linalg.inv(z * (1 - torch.eye(5))),
    "cholesky": lambda z: linalg.cholesky(positive(z)) + linalg.cholesky(positive(z), upper=True),
    "positive inverse": lambda z: torch.cholesky_inverse(linalg.cholesky_ex(positive(z)).L),
    "from a factor": lambda z: torch.cholesky_inverse(z.tril(-1) + 2 * torch.eye(5)),
    "triangles": lambda z: (
        linalg.solve_triangular(positive(z.real), z.imag, upper=False)
        + linalg.solve_triangular(positive(z) + 1j, z, upper=True)
    ),
    "eigh": projector,
    "spreads": lambda z: z.real.std((1, 2), keepdim=True) + z.imag.var(1, False, True),
    "recurrent": lambda z: LSTM(GRU(z.real)[0])[0],
    "bessel": lambda z: torch.special.bessel_j0(60 * z.real.double()).float(),
    "buckets": lambda z: torch.bucketize(z.real.contiguous(), torch.tensor([-1.0, 0, 1])) + z.imag,
}


@pytest.mark.parametrize("name", CASES)
def test_a_lowered_function_is_real_and_gives_the_same_for_any_batch(name):
    def function(rails):
        result = CASES[name](torch.view_as_complex(rails))
        return torch.view_as_real(result) if result.is_complex() else result

    def apply(step, *args, **kwargs):
        assert not (step.dtype and step.dtype.is_complex)
        assert getattr(step.op, "overloadpacket", None) not in matrices.RULES
        return step.value if step.op is None else step.op(*args, **kwargs)

    values = torch.randn(12, 5, 5, 2, generator=torch.Generator().manual_seed(0))
    program = lowered(function, [[values[:2]], [values[2:5]]])
    for batch in values[5:6], values[6:]:
        torch.testing.assert_close(
            program.run([batch], apply), function(batch), atol=2e-4, rtol=2e-4
        )
