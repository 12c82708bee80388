"""The search and the cleaning under autocast, in deterministic mode and as compiled operators."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import ncma_torch as nt
from ncma_torch.kernels.clean import looking, tones
from ncma_torch.kernels.clean.medians import median_by_sorting
from support.gpu_cases import clean, search


@pytest.mark.parametrize("layout", [search.USUAL, search.NARROW], ids=["usual", "narrow"])
def test_autocast_changes_nothing_in_the_twins(layout, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    samples = search.signal(1500, [(90, search.frame(layout, echo=layout.prefix - 1))])
    samples += clean.tone(1500, 0.1, 1)
    wanted = nt.find_slots(samples, layout, 2)
    arguments = search.verifying(samples, layout, 2, [80])
    evidence = torch.ops.ncma_torch.verify(*arguments)
    with torch.autocast("cpu"):
        found = nt.find_slots(samples, layout, 2)
        torch.testing.assert_close(torch.ops.ncma_torch.verify(*arguments), evidence)
    assert len(wanted.start) == 1 and wanted.removed.tones.all() and evidence[0].all()
    torch.testing.assert_close(tree_leaves(found), tree_leaves(wanted), equal_nan=True)


@pytest.mark.parametrize("count", [1, 6, 33])
def test_the_median_by_sorting_is_torchs(count, generator):
    values = torch.randn(9, count, 2, generator=generator)
    values[0], values[1, ::2], values[2, 1:], values[3, ::3] = *[torch.nan] * 3, torch.inf
    wanted = values.nanmedian(-2).values
    torch.testing.assert_close(median_by_sorting(values, -2), wanted, equal_nan=True)


def test_other_devices_take_no_median_that_deterministic_mode_refuses():
    names = set()

    class Listing(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), named=None):
            names.add(operator.overloadpacket.__name__)
            return operator(*arguments, **named or {})

    samples = torch.zeros(1, 2, 3000, dtype=torch.complex64, device="meta")
    with Listing():
        looking.dc_offset(samples)
        tones._strongest_line(samples[0], tones.Band.of(*clean.USUAL))
    assert "sort" in names and not names & {"median", "nanmedian", "kthvalue"}


@pytest.mark.parametrize("call", [*clean.calls(), *search.calls()], ids=lambda call: call[0])
def test_opcheck(call):
    name, *arguments = call
    checks = "test_schema", "test_faketensor"
    torch.library.opcheck(getattr(torch.ops.ncma_torch, name), tuple(arguments), test_utils=checks)
