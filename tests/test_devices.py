"""What can be shown of the GPU path's tensor code without a GPU."""

import json
from collections import Counter

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import ncma_torch as nt
from ncma_torch.demapping import dynamic_range
from ncma_torch.experiments import bench, evaluate, load_demapper, simulate, synthesize
from ncma_torch.experiments.settings import devices
from ncma_torch.experiments.workloads import decoders
from ncma_torch.ofdm import observation
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import observe_slots
from support.processes import counts, on_two_ranks
from support.signals import payloads

SR = nt.Scheme.named("sr-ncma")


class Watch(TorchDispatchMode):
    """Counts operations, and those that make the host wait; refuses stray CPU tensors."""

    def __init__(self):
        super().__init__()
        self.calls, self.waits = Counter(), Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.overloadpacket.__name__
        tensors = [t for t in torch.utils._pytree.tree_leaves((args, kwargs)) if torch.is_tensor(t)]
        if name not in ("copy_", "_to_copy"):
            assert len({t.device for t in tensors if t.ndim}) <= 1, f"{name} mixes devices"
        masked = name.startswith("index") and any(t.dtype == torch.bool for t in tensors[1:])
        self.calls[name] += 1
        self.waits[name] += masked or name in ("_local_scalar_dense", "nonzero", "masked_select")
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma", "qpsk,16qam"])
@pytest.mark.parametrize("size", [64, 400])
def test_from_samples_to_packets_on_the_meta_device(name, size, generator):
    """Meta tensors hold no values, so any hidden read fails."""
    scheme, layout = nt.Scheme.named(name), nt.air_layout(size)
    with torch.device("meta"):
        payload = torch.empty(5, len(scheme.streams), size - 4, dtype=torch.uint8)
        row, common, present = (
            torch.arange(5),
            torch.zeros(5),
            torch.ones(5, len(scheme.users)).bool(),
        )
    nt.transmit(payload, scheme)
    with Watch() as watch:
        sent = nt.transmit(payload, scheme)
        samples = nt.waveform_link(
            sent, 5, generator=generator, channel="multipath", impairments="harsh"
        ).samples
        seen = observe_slots(clean(samples), row, row, common, present, layout)
        for skip in False, True:
            packets = nt.NcmaReceiver(scheme, packet_bytes=size, skip_resolved=skip)(seen)
    assert packets.payload.is_meta and packets.payload.shape == payload.shape
    assert watch.calls["demap_observed"] >= 2 and watch.calls["viterbi_packets"] >= 2


class Passing(torch.nn.Module):
    def forward(self, slots, antennas, users, frequencies, generator, times=None):
        assert times.device == frequencies.device
        return nt.Fading("tdl-d,doppler_hz=300")(
            slots, antennas, users, frequencies, generator, times
        )


@pytest.mark.parametrize(
    "channel", ["tdl-d,doppler_hz=0/30/900", "balanced,doppler_hz=9", Passing()]
)
def test_moving_channels_on_the_meta_device(channel, generator):
    payload = torch.empty(3, 4, 60, dtype=torch.uint8, device="meta")
    sent, link = nt.transmit(payload, SR), {"generator": generator, "channel": channel}
    with Watch():
        seen = nt.ideal_link(payload, SR, 5, **link)
        heard = [nt.waveform_link(sent, 5, gap=gap, **link) for gap in (None, 9)]
    assert seen.h.is_meta and seen.h.shape[:2] == (3, 22)
    assert all(air.samples.is_meta and air.times.is_meta and air.responses.is_meta for air in heard)
    with torch.device("meta"):  # A forgotten device would be this one.
        sent = torch.ones(1, 3, 900, dtype=torch.complex64, device="cpu")
        assert nt.waveform_link(sent, 5, **link).samples.isfinite().all()


def test_learning_on_the_meta_device(generator):
    payload = torch.empty(3, 4, 60, dtype=torch.uint8, device="meta")
    seen = nt.ideal_link(payload, SR, 5, generator=generator, channel="multipath")
    model = nt.SymbolDemapper(SR).to("meta")
    nt.bcjr_decode(model(seen, SR).flatten(2)[..., :1036]).sum().backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())


@pytest.mark.parametrize("learned", [False, True])
def test_no_tensor_is_made_on_the_default_device(learned, generator, monkeypatch):
    """Detection needs values. So it runs on the CPU, while a forgotten device would be meta."""
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    payload = payloads(SR, 3, generator, 13)
    samples = nt.waveform_link(nt.transmit(payload, SR), [20, 20, -1], generator=generator).samples
    layout = nt.air_layout(17)
    receivers = (
        [nt.NcmaReceiver(SR, load_demapper(SR), 17)]
        if learned
        else [
            kind(SR, packet_bytes=17)
            for kind in (nt.NcmaReceiver, nt.IterativeReceiver, nt.MmseSicReceiver)
        ]
    )
    with torch.device("meta"), Watch():
        seen = nt.find_slots(samples, layout, 3).observation
        for receiver in receivers:
            assert torch.equal(receiver(seen).payload[:, :2], payload[:, :2])


def test_the_host_waits_a_few_times_a_batch_and_never_for_a_slot(generator, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    for module in observation, dynamic_range:
        monkeypatch.setattr(module, "readable", lambda _: False)  # As on a GPU.
    watches = []
    for slots in 4, 60:
        sent = nt.transmit(payloads(SR, slots, generator, 12), SR)
        samples = nt.waveform_link(sent, 15, generator=generator).samples
        nt.find_slots(samples, nt.air_layout(16), 3)  # Tables are made once.
        with Watch() as watch:
            nt.NcmaReceiver(SR, packet_bytes=16)(
                nt.find_slots(samples, nt.air_layout(16), 3).observation
            )
        watches.append(watch)
    assert all(watch.waits.total() <= 10 for watch in watches), [+w.waits for w in watches]


@pytest.fixture
def two_gpus(monkeypatch):
    chosen = []
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", chosen.append)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (3 << 30, 8 << 30))
    return chosen


def test_each_rank_takes_its_own_gpu_and_batches_fit(two_gpus, monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "1")
    device = devices.open_device("cuda")
    assert two_gpus == [device] == [torch.device("cuda:1")]
    assert devices.samples_at_once(device, 5) == 1 << 22
    with pytest.raises(nt.InputError, match=r"cuda:2.*finds 2"):
        devices.open_device("cuda:2")


def test_a_device_without_float64_is_refused_at_once(refusal, take, monkeypatch):
    def ones(*_, dtype, device):
        raise TypeError(f"Cannot convert a {device.type} Tensor to {dtype}")

    monkeypatch.setattr(torch.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.mps, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", ones)
    assert "mps lacks float64" in refusal("simulate", "--device", "mps")
    assert "mps lacks float64" in refusal("decode", take.recording, "--device", "mps")


@pytest.mark.parametrize("command", ["simulate", "decode", "evaluate", "train", "bench"])
def test_a_missing_device_is_one_message(command, refusal, take, tmp_path):
    more = {"train": ["-o", tmp_path], "decode": [take.recording], "evaluate": [take.recording]}
    for name in "cuda:99", "gpu", "meta":
        assert name in refusal(command, *more.get(command, []), "--device", name)


def test_bench_times_nothing_that_differs_from_the_cpu(monkeypatch):
    bench.check_against_cpu(torch.device("cpu"))
    calls = iter(range(99))
    monkeypatch.setattr(
        decoders, "viterbi_decode", lambda llr: nt.viterbi_decode(llr) ^ next(calls) % 2
    )
    monkeypatch.setattr(bench, "open_device", lambda _: torch.device("cuda"))
    monkeypatch.setattr(torch.Tensor, "to", lambda tensor, *_, **__: tensor)
    with pytest.raises(nt.InputError, match="viterbi gives other results"):
        bench.run_bench(device="cuda")


@pytest.mark.slow
def test_ranks_share_recordings(ncma, tmp_path):
    for number in range(3):
        synthesize([], tmp_path / f"r{number}", slots=5 + number, snr="all=3", seed=number)
    spread, alone = (
        json.loads(on_two_ranks("decode", tmp_path, "--json")),
        ncma("decode", tmp_path, "--json").json(),
    )
    assert spread["packets"] == alone["packets"] and counts(spread["points"]) == counts(
        alone["points"]
    )
    assert len({packet["recording"] for packet in spread["packets"]}) == 3
    spread = json.loads(on_two_ranks("evaluate", tmp_path, "--json", "-o", tmp_path / "out"))
    assert counts(spread["points"]) == counts(evaluate(tmp_path).model_dump(mode="json")["points"])


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_whole_jobs_on_a_real_gpu(ncma, take, tmp_path):
    settings = {
        "link": "waveform",
        "impairments": "harsh",
        "snr": "all=4",
        "receiver": "ncma,iterative,learned",
    }
    on_cpu, on_gpu = (
        simulate(device=name, slots=2000, **settings).points for name in ("cpu", "cuda")
    )
    for cpu, gpu in zip(on_cpu, on_gpu, strict=True):
        assert gpu.throughput["phy"] == pytest.approx(cpu.throughput["phy"], abs=0.15)
    decoded = (
        ncma("decode", take.recording, "--json", "--device", name).json()
        for name in ("cpu", "cuda")
    )
    assert next(decoded)["packets"] == next(decoded)["packets"]
    assert evaluate(take.recording, device="cuda").points[0].throughput["phy"] == 4
    assert ncma("train", "quick", "--steps", 2, "--device", "cuda", "-o", tmp_path).status == 0
    assert ncma("bench", "--device", "cuda", "--seconds", 0).status == 0
