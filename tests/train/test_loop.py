"""The learned receiver inside the iterative loop, and fine-tuning on a few real frames."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.demapping.soft_symbols import soft_symbols
from ncma_torch.experiments import SlotDataset, load_demapper, simulate
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.train import train
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from ncma_torch.train.loop import Rehearsal
from support.signals import noise
from support.watching import calls_of

SR = nt.Scheme.named("sr-ncma")
BRIEF = {"steps": 2, "batch": 2, "validation_batches": 1}


def test_soft_symbols_with_a_prior_against_the_llrs(generator):
    y, h = noise(5, 1, 1, 2, generator=generator), noise(5, 1, 1, 2, 3, generator=generator)
    prior = nt.Prior(torch.randn(5, 2, 1, 1, generator=generator), torch.tensor([[3, 4]] * 5))
    prior.llr[0, 0] = torch.inf
    matched = (h.mH @ y[..., None])[..., 0].permute(0, 3, 1, 2)
    mean, _ = soft_symbols(matched, (h.mH @ h).permute(0, 3, 4, 1, 2), SR, prior)
    a, b, i, q = (
        (nt.JointDemapper("exact")(nt.Observation(y, h), SR, prior) / 2).tanh().unbind(1)[:4]
    )
    wanted = torch.stack([a, b, (i + 1j * q) / 2**0.5], 1)
    torch.testing.assert_close(mean, wanted, atol=1e-3, rtol=1e-3)


def test_the_shipped_model_leads_the_iterative_receiver():
    assert weights_path("learned-iterative").stat().st_size < 1 << 20
    settings = {"link": "waveform", "channel": "multipath", "slots": 300, "window": 0}
    for impairments, handicap in ("harsh", 0.5), ("none", -0.1):
        ours, theirs = (
            simulate(receiver=name, impairments=impairments, snr=snr, **settings).points[0]
            for name, snr in (("learned-iterative", 3), ("iterative", 3 + handicap))
        )
        assert ours.throughput["phy"] >= theirs.throughput["phy"]
        assert ours.wrong_packets == 0


def test_a_lesson_is_what_the_receiver_asks_of_the_model():
    slots = SlotData(TrainingConfig(simulation={"snr": [0], "channel": "multipath"})).training[0]
    model = load_demapper(SR, "learned-iterative")
    with calls_of(nt.GridDemapper) as calls:
        nt.IterativeReceiver(SR, 4, demapper=model, after=3)(slots.observation)
    lesson = Rehearsal(SR, model, 64).lesson(slots)
    torch.testing.assert_close(lesson.prior.llr, torch.cat([call.prior.llr for call in calls]))
    wrong = (lesson.llr(model, SR) < 0) != lesson.slots.bits
    assert (
        0 < len(calls[0].prior.llr) < 16 and wrong[lesson.slots.known][:, :4].float().mean() < 0.4
    )


def test_training_in_the_loop(tmp_path):
    settings = {"simulation": {"snr": [0], "impairments": "harsh"}, **BRIEF}
    loop = nt.IterativeReceiver(SR, demapper=nt.GridDemapper(SR, 1))
    done = train(model=loop, output=tmp_path, **settings)
    assert done.receiver == "learned-iterative" and not loop.demapper.feedback
    loaded = load_demapper(SR, tmp_path)
    assert loaded.feedback and loaded.rounds[0].spread.biases[-1].any()


def test_the_limit_for_any_code():
    result = simulate(receiver="limit", channel="multipath", snr="all=-2:2:2", slots=1500)
    found = [point.throughput["phy"] for point in result.points]
    assert found == pytest.approx([3.11, 3.72, 3.94], abs=0.07)


def test_a_dataset_draws_antennas_and_noise(real_data, generator):
    dataset = SlotDataset(real_data / "qam16/qam16-3")  # Its layout lies beside it.
    clean = dataset.batch([0] * 6, antennas=2, generator=generator)
    noisy = dataset.batch([0] * 6, snr_db=0.0, generator=generator).observation
    assert (
        clean.observation.y.shape == (6, 42, 48, 2)
        and len(clean.observation.y[:, 0, 0, 0].real.unique()) > 1
    )
    assert torch.equal(clean.bits[0], dataset.batch([0]).bits[0])
    ratio = noisy.y.abs().square().mean() / dataset.batch([0]).observation.y.abs().square().mean()
    assert ratio == pytest.approx(1.5, abs=0.03)  # Two users, and noise as strong as one.


def test_one_real_frame_is_enough(real_data, ncma, tmp_path):
    flags = "--layout=renew-two-users", "--weights=learned", "--antennas=2", "--snr=2,8"
    done = ncma(
        "train",
        "--recordings",
        real_data / "collision",
        *flags,
        "--steps=1",
        "--batch=1",
        "-o",
        tmp_path,
    )
    assert done.status == 0 and "warning: 1 recorded slot(s) are too few" in done.err


@pytest.mark.parametrize("named", [False, True])
def test_whole_recordings_are_held_out(real_data, named):
    three, five = (real_data / f"qam16/qam16-{n}.sigmf-meta" for n in (3, 5))
    given = {"recordings": three, "validation": five} if named else {"recordings": [three, five]}
    with pytest.warns(match="all of .*qam16-5") if not named else torch.no_grad():
        data = SlotData(TrainingConfig(**given, antennas=3, batch=2, receiver="learned-iterative"))
    lengths = [side[0].layout.data_symbols for side in (data.sides.trained, data.sides.held)]
    assert lengths == [42, 44]
    slots = data.validation[0][1](torch.device("cpu")).labelled[0]
    llr = nt.JointDemapper()(slots.observation, data.scheme)
    assert ((llr < 0) != slots.bits)[:, :8].float().mean() < 0.1
    assert nt.NcmaReceiver(data.scheme)(slots.observation).valid.float().mean() > 0.7
    with pytest.raises(nt.InputError, match="in both"):
        SlotData(TrainingConfig(recordings=three, validation=three))
