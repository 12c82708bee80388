"""Copies between the host and a device."""

from unittest import mock

import torch

from ncma_torch._transfer import download


def test_tensors_of_any_kind_come_back_in_one_copy(generator):
    values = torch.randn(3, 5, generator=generator)
    lone, empty = torch.arange(6)[4::7], torch.zeros(0, 4, dtype=torch.int64)
    given = [values > 0, values.T.requires_grad_(), lone, values.double().sum(), empty]
    copies = []
    with (
        mock.patch.object(torch.Tensor, "is_cpu", False),
        mock.patch.object(torch.Tensor, "cpu", lambda whole: copies.append(whole) or whole.clone()),
    ):
        found = download(given)
    assert len(copies) == 1 and not any(each.requires_grad for each in found)
    torch.testing.assert_close(found, given, rtol=0, atol=0)
