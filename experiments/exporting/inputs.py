"""An observation and a prior as real tensors with plain names, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch.demapping.joint import Prior
from ncma_torch.errors import InputError
from ncma_torch.ofdm.observation import Distortion, Motion, Observation, check_observation


@dataclass(frozen=True)
class Given(Batch):
    """A demapper's arguments."""

    observation: Observation
    prior: Prior | None

    def tensors(self) -> dict[str, Tensor]:
        """In the order of ``map``. Those of a part have its name in front, as ``pilots_phase``."""
        return _named(self, "")

    def holding(self, real: Sequence[Tensor]) -> "Given":
        """The same kind of slots, with these values."""
        values = iter(real)
        return self.map(
            lambda old: torch.view_as_complex(next(values)) if old.is_complex() else next(values)
        )


def _named(batch: Any, prefix: str) -> dict[str, Tensor]:
    found = {}
    for name in batch.__dataclass_fields__:
        if isinstance(value := getattr(batch, name), Tensor):
            found[prefix + name] = value
        elif isinstance(value, Batch):
            found |= _named(value, "" if name == "observation" else f"{name}_")
    return found


def as_real(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Copies, in which a complex value takes a last axis of 2."""
    dense = (
        t.resolve_conj().clone(memory_format=torch.contiguous_format) for t in tensors.values()
    )
    return dict(
        zip(tensors, (torch.view_as_real(t) if t.is_complex() else t for t in dense), strict=True)
    )


def completed(observation: Observation, undistorted: bool) -> Observation:
    """In single precision on the CPU, with values that change nothing for the parts it lacks."""
    check_observation(observation)
    flat = observation.flatten().detach().to("cpu", torch.float32)
    if flat.pilots is not None and flat.pilots.motion is None:
        flat = replace(flat, pilots=replace(flat.pilots, motion=Motion.none(flat.pilots)))
    if flat.distortion is None and undistorted:
        (slots, symbols, _, antennas), gain = (
            flat.y.shape,
            torch.ones(len(flat.y), flat.h.shape[-1]),
        )
        rest = torch.ones(slots, symbols, 1, antennas)
        flat = replace(flat, distortion=Distortion(gain, 0 * gain, rest))
    return flat


def inputs_for(
    example: Given, names: list[str], observation: Observation, prior: Prior | None
) -> dict[str, Tensor]:
    """The inputs of a file that was made for ``example``, and takes these of its tensors."""
    again = "export the model again with observation= one like this"
    flat, own = completed(observation, True), example.observation
    if own.distortion is None and flat.distortion is not None and flat.distortion.found().any():
        raise InputError(f"this observation has distortion, which the file does not take; {again}")
    reads_pilots = any(name.startswith(("pilots_", "motion_")) for name in names)
    layouts = [seen.pilots and seen.pilots.layout for seen in (flat, own)]
    if reads_pilots and layouts[0] != layouts[1]:
        raise InputError(f"the file needs pilots, of the layout that it was made for; {again}")
    have = Given(flat, _padded(prior, example.prior, flat)).tensors()
    wanted, found = example.tensors(), {}
    for name in names:
        if name not in have:
            raise InputError(f"the file needs {name}, which this observation lacks; {again}")
        shape, given = (len(flat.y), *wanted[name].shape[1:]), have[name].shape
        spread = {"h": (1, 2), "noise_var": (1, 2, 3), "distortion_rest": (1,)}.get(name, ())
        sizes = [shape[axis] if n == 1 and axis in spread else n for axis, n in enumerate(given)]
        if tuple(sizes) != shape:
            raise InputError(
                f"the file takes {name} of shape {list(shape)}, got {list(given)}; {again}"
            )
        found[name] = have[name].expand(shape)
    return as_real(found)


def _padded(prior: Prior | None, example: Prior | None, flat: Observation) -> Prior | None:
    """With as many rows as the file takes. The added ones are about no equation."""
    if example is None:
        if prior is not None:
            raise InputError("the file takes no prior; export the model again with prior=True")
        return None
    if prior is None:
        return example.map(lambda tensor: tensor.new_zeros(len(flat.y), *tensor.shape[1:]))
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be Prior(llr, equations), got {type(prior).__name__}")
    more = max(example.llr.shape[1] - prior.llr.shape[1], 0)
    prior = prior.detach().to("cpu", torch.float32)
    return prior.map(lambda t: torch.cat([t, t.new_zeros(len(t), more, *t.shape[2:])], 1))
