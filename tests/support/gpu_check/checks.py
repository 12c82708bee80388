"""Checks of whole jobs on a device. Each raises if it fails, and may return a remark."""

import contextlib
import tempfile
from functools import partial
from pathlib import Path

import torch
from torch.utils._pytree import tree_leaves

import ncma_torch as nt
from ncma_torch.experiments.sources.scanning import scan
from ncma_torch.experiments.workloads.jobs import Uplink, unlike_packets
from ncma_torch.hw import open_recording

CPU = torch.device("cpu")
identical = partial(torch.testing.assert_close, rtol=0, atol=0, equal_nan=True)


def within(unlike, allowed, of):
    remark = f"differs by {unlike:.2%} from {of}; {allowed:.1%} is allowed"
    assert unlike < allowed, remark
    return remark


def as_on_the_cpu(work, device):
    return within(work.against_cpu(device), work.allowed, f"the CPU ({nt.active_kernels()})")


def deterministic(work, device):
    torch.use_deterministic_algorithms(True)
    try:
        identical(*(tree_leaves(work.on(device)()) for _ in range(2)))
    finally:
        torch.use_deterministic_algorithms(False)


def under_autocast(work, device):
    expected, call = work.on(device)().to(CPU), work.on(device)
    with torch.autocast(device.type, torch.float16):
        found = call().to(CPU)
    # A gradient that is not scaled loses its small values in 16 bits.
    allowed = 0.5 if torch.is_tensor(found) else work.allowed
    return within(work.unlike(found, expected), allowed, "float32")


def in_a_graph(device):
    """Captured on one batch, and replayed on another."""
    uplink = Uplink()
    samples = uplink.recording(100, torch.Generator(device).manual_seed(1), device)
    seen, receiver = (
        uplink.find(samples).observation.map(torch.clone),
        nt.NcmaReceiver(uplink.scheme),
    )
    other = seen.map(lambda tensor: tensor.roll(1, 0))
    expected, graph = receiver(other), torch.cuda.CUDAGraph()  # Which also makes the tables.
    with torch.cuda.graph(graph):
        found = receiver(seen)
    seen.map(torch.Tensor.copy_, other)
    graph.replay()
    identical(tree_leaves(found), tree_leaves(expected))
    assert found.valid.any()


def recording(device):
    """Blocks of several pieces each, which a GPU reads and copies while it decodes."""
    slots, batch = (1200, 250) if device.type == "cuda" else (10, 4)
    uplink = Uplink(snr_db=12)
    receiver = nt.NcmaReceiver(uplink.scheme)

    def packets(file, device):
        blocks = scan(file, uplink.layout, 3, device=device, batch=batch)
        return nt.Packets.cat([receiver(found.observation) for found in blocks]).cpu()

    with tempfile.TemporaryDirectory() as folder:
        samples = uplink.recording(slots, torch.Generator().manual_seed(1), CPU)
        samples.T.numpy().tofile(path := Path(folder, "rx.dat"))
        file = open_recording(path, format="cf32_le", channels=2)
        return within(unlike_packets(packets(file, device), packets(file, CPU)), 0.01, "the CPU")


def resumed_training(device):
    from ncma_torch.train import train

    def interrupt(done, _):
        if done == steps - 1:
            raise InterruptedError

    def states():
        return [torch.get_rng_state()] + ([torch.cuda.get_rng_state(device)] if real else [])

    real, made = device.type == "cuda", []
    steps, before = 16 if real else 4, states()
    settings = {"precision": "16-mixed", "device": str(device), "steps": steps, "batch": steps // 2}
    settings |= {"validate_every": steps // 2, "validation_batches": 1}
    with tempfile.TemporaryDirectory() as folder:
        whole = train(output=Path(folder, "whole"), **settings)
        with contextlib.suppress(InterruptedError):
            train(output=folder, progress=interrupt, **settings)
        resumed = train(output=folder, progress=lambda done, _: made.append(done), **settings)
    assert made == list(range(steps // 2 + 1, steps + 1)), made
    assert not any("no weight has moved" in note for note in resumed.notes), resumed.notes
    identical(states(), before)
    losses = [done.history[-1]["learned"]["loss"] for done in (whole, resumed)]
    return within(abs(losses[1] / losses[0] - 1), 0.01, "the loss of an unbroken training")
