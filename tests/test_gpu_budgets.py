"""What each job would cost on a GPU, counted on a mock. `pytest -s` prints each count and limit."""

import functools
import operator
import weakref
from functools import partial

import pytest
import torch

import ncma_torch as nt
from ncma_torch._constants import indices
from ncma_torch.experiments import simulate
from ncma_torch.experiments.workloads.jobs import Uplink, jobs
from ncma_torch.kernels import gpu
from support.stand_in import CPU, GPU, StandIn
from support.uplinks import UPLINKS

pytestmark = pytest.mark.xdist_group("gpu_budgets")

# At most so many launches, host waits, and MB a slot. The unusual uplinks may take twice that.
LIMITS = {
    "front end": (150, 3, 0.6),
    "ncma": (12, 0, 0.3),
    "iterative": (120, 7, 0.8),
    "list 8": (30, 1, 1),
    "sweep": (250, 6, 3),
    "training step": (1200, 4, 25),
}
SLOTS = 100
JOBS = list(LIMITS)
EVERY = [(u, job) for u in UPLINKS for job in JOBS if (u, job) != ("ldpc", "list 8")]


def cost_of(job, uplink, slots):
    with StandIn() as stand_in:
        work = next(work for work in jobs(slots, uplink) if work.kernel == job)
        return stand_in.measure(work.on(GPU)), work.count


@functools.cache
def measured(name, job):
    uplink = UPLINKS[name]
    if job != "sweep":
        return cost_of(job, uplink, SLOTS)
    settings = {key: getattr(uplink, key) for key in ("scheme", "layout", "channel", "sample_rate")}
    settings |= {"link": "waveform", "impairments": "harsh", "snr": f"all={uplink.snr_db - 1}"}
    settings |= {"receiver": "ncma", "slots": SLOTS, "batch": SLOTS, "device": str(GPU)}
    with StandIn() as stand_in:
        return stand_in.measure(partial(simulate, **settings)), SLOTS


@pytest.mark.parametrize(("uplink", "job"), EVERY)
def test_each_job_keeps_its_limits(uplink, job):
    cost, slots = measured(uplink, job)
    found = cost.launches, cost.waits.total(), cost.bytes / slots / 1e6
    limits = [limit * (1 if uplink == "usual" else 2) for limit in LIMITS[job]]
    print(f"\n{job}, {uplink}: launches, host waits, MB a slot:", end=" ")
    print(*map("{:.4g} (at most {:g})".format, found, limits), sep=", ")
    assert all(map(operator.le, found, limits)), cost.waits


@pytest.mark.parametrize(("uplink", "job"), EVERY)
def test_no_job_calls_what_the_deterministic_mode_refuses(uplink, job):
    assert not measured(uplink, job)[0].undetermined


class Repeating(Uplink):
    """A few slots over and over, so that every size of batch takes the same branches."""

    def send(self, slots, generator, device, **link):
        payload, air = super().send(6, generator, device, **link)
        turns = torch.arange(slots, device=device) % 6
        return payload[turns], air[turns]


@pytest.mark.parametrize("job", JOBS)
def test_counts_do_not_grow_with_the_batch(job):
    (few, _), (many, _) = (cost_of(job, Repeating(), slots) for slots in (6, 300))
    assert many.launches <= few.launches and many.waits.total() <= few.waits.total()


@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma", "qpsk,16qam"])
@pytest.mark.parametrize("code", [nt.ConvolutionalCode(), nt.LdpcCode()], ids=["conv", "ldpc"])
@pytest.mark.parametrize("skip", [False, True])
def test_the_receiver_could_be_captured_in_a_graph(name, code, skip):
    scheme = nt.Scheme.named(name, code=code)
    uplink = Uplink(scheme, nt.air_layout(64, code), snr_db=15)
    with StandIn() as stand_in:
        seen = uplink.find(uplink.recording(3, torch.Generator(GPU), GPU)).observation
        receiver = nt.NcmaReceiver(scheme, skip_resolved=skip)
        assert not stand_in.measure(partial(receiver, seen)).waits


def test_a_receiver_with_its_own_points_uploads_nothing():
    uplink = Uplink(snr_db=15)
    with StandIn() as stand_in:
        seen = uplink.find(uplink.recording(3, torch.Generator(GPU), GPU)).observation
        usual, own = (
            stand_in.measure(partial(nt.NcmaReceiver(uplink.scheme, points=points), seen))
            for points in (None, nt.Constellation(uplink.scheme))
        )
    assert own.launches == usual.launches and not own.waits


def test_the_tables_of_a_captured_graph_outlive_the_cache(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "is_initialized", lambda: True)
        patch.setattr(torch.cuda, "is_current_stream_capturing", lambda: True)
        tables = [weakref.ref(make((7, 7, 7), CPU)) for make in (indices, gpu.on_device)]
    for number in range(300):
        indices((number,), CPU), gpu.on_device((number,), CPU)
    assert all(table() is not None for table in tables)


def test_a_tensor_of_the_host_is_refused_and_no_kernel_is_given_up():
    scheme = nt.Scheme.named("ncma-two-user")
    with StandIn():
        payload = torch.zeros(1, 3, 4, dtype=torch.uint8, device=GPU)
        with pytest.raises(nt.InputError, match="is on cpu, but"):
            nt.phy_bridge(payload, torch.ones(1, 3, dtype=torch.bool), scheme)
        assert not gpu.failures
