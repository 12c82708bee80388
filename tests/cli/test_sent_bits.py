"""The advice for sent bits that do not suit the layout."""

import numpy as np
import pytest

from ncma_torch import InputError, Scheme
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.sources.cover import SentBits


@pytest.mark.parametrize(
    ("shape", "named"),
    [((2, 46, 48, 2), True), ((3, 2, 46, 48, 2), True), ((2, 45, 48, 2), False), ((7,), False)],
)
def test_a_refusal_names_the_shipped_layout_that_takes_the_bits(tmp_path, shape, named):
    path = tmp_path / "take.bits.npy"
    np.save(path, np.zeros(shape, np.uint8))
    with pytest.raises(InputError, match="must hold bits") as refusal:
        SentBits(path, Scheme.named("sr-ncma"), LayoutConfig.load("air-v1").layout())
    assert ("fits --layout renew-two-users" in str(refusal.value)) == named
    if named:
        advised = LayoutConfig.load("renew-two-users")
        SentBits(path, advised.scheme, advised.layout())
