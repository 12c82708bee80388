"""The scale of the LLRs inside the receivers, which their decoders hardly notice."""

import pytest
import torch

import ncma_torch as nt
from support.signals import collision
from support.watching import calls_of

NOISE = torch.tensor([0.3, 5.0])  # Of each antenna.
DAMPING = 0.75


def antenna_by_antenna(y, own, others):
    return (own.conj() * y / (NOISE + others.abs().square().sum(-1))).sum(-1)


def mmse(y, own, others):
    return (
        own.conj() * (torch.linalg.inv(NOISE.diag() + others @ others.mH) @ y[..., None])[..., 0]
    ).sum(-1)


@pytest.mark.parametrize(
    ("kind", "matched"), [(nt.SicReceiver, antenna_by_antenna), (nt.MmseSicReceiver, mmse)]
)
@pytest.mark.parametrize("name", ["bpsk,bpsk,bpsk", "bpsk,split-qpsk,qpsk"])
def test_each_stage_of_cancellation(kind, matched, name, generator):
    scheme, payload, unit = collision(name, [8, 22, 36], 3, generator, channel="balanced")
    y, h = unit.y * NOISE.sqrt(), unit.h * NOISE.sqrt()[:, None]
    with calls_of(nt.JointDemapper) as calls:
        assert kind(scheme)(nt.Observation(y, h, NOISE)).valid.all()
    x = nt.modulate(nt.encode_streams(payload, scheme).flatten(2), scheme).view(3, 3, 22, 48, 1)
    y, h, x = y.cdouble(), h.cdouble(), x.cdouble()
    for user, call in zip((2, 1, 0), calls, strict=True):
        z = matched(y, h[..., user], h[..., :user])
        rails = scheme.user_streams[user]
        expected = 4 / rails**0.5 * torch.stack([z.real, z.imag][:rails], 1)
        torch.testing.assert_close(call.output[:, :rails].double(), expected, atol=0.02, rtol=1e-3)
        y = y - h[..., user] * x[:, user]


def extrinsic(llr, bits):
    """Max-log BCJR on the air. Flipped by the sent bits, the LLRs need no whitening undone."""
    k, signs = torch.arange(48), 1 - 2.0 * bits
    places = 3 * (k % 16) + k // 16  # The interleaver of 802.11a.
    coded = (llr * signs)[..., places].flatten(-2)
    values = nt.bcjr_extrinsic(coded[..., : 2 * (512 + 6)], method="max-log")[1]
    values = torch.nn.functional.pad(values, (0, coded.shape[-1] - values.shape[-1]))
    return values.view(llr.shape)[..., places.argsort()] * signs


def test_feedback_is_the_damped_extrinsic_output_and_never_returns_to_its_decoder(generator):
    scheme, payload, seen = collision("ncma-bpsk", -9, 4, generator)
    with calls_of(nt.JointDemapper) as calls:
        assert not nt.IterativeReceiver(scheme, rounds=3)(seen).decoded.any()
    assert len(calls) == 4
    bits, llr = nt.encode_streams(payload, scheme), calls[0].output[:, :3]
    for call in calls[1:]:
        rows = call.prior.equations[..., None, None]
        given = torch.stack([call.prior.llr.where(rows == 1 << s, 0).sum(1) for s in range(3)], 1)
        assert given.abs().mean() > 0.05
        torch.testing.assert_close(given, DAMPING * extrinsic(llr, bits), atol=1e-3, rtol=1e-3)
        llr = call.output[:, :3] - given
