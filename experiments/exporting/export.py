"""Writing a demapper as a file for other runtimes, and checking that file."""

import itertools
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.socket import checked_demapper, demap_with, unwrapped
from ncma_torch.errors import InputError, printable, writing
from ncma_torch.experiments.claims import BriefClaim
from ncma_torch.experiments.exporting.checking import reason, relative_error
from ncma_torch.experiments.exporting.examples import examples, observation_for
from ncma_torch.experiments.exporting.formats import Onnx, Pt2
from ncma_torch.experiments.exporting.inputs import Given, as_real, inputs_for
from ncma_torch.experiments.exporting.lowering import PASSES, lowered
from ncma_torch.experiments.exporting.metadata import described
from ncma_torch.experiments.exporting.program import Program
from ncma_torch.experiments.files import check_free
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.settings.borrowing import set_mode
from ncma_torch.experiments.settings.copying import copied
from ncma_torch.experiments.settings.demappers import load_demapper
from ncma_torch.experiments.settings.models import MODELS
from ncma_torch.experiments.settings.weights import read_weights
from ncma_torch.modulation.scheme import Scheme, check_scheme
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Observation

_FORMATS: dict[str, type[Onnx | Pt2]] = {".onnx": Onnx, ".pt2": Pt2}
_ALWAYS = "y", "h", "noise_var"
_STAGES = PASSES + 2  # Then the file is written, and checked.


@dataclass(frozen=True)
class ExportedDemapper:
    """What ``export_demapper`` wrote.

    Attributes:
        path: of the file.
        metadata: what the file says of itself under ``ncma.json``.
        error: the largest RMS error of a slot's LLRs in the check, over their RMS value.
    """

    path: Path
    metadata: dict[str, Any] = field(repr=False)
    error: float
    _example: Given = field(repr=False)

    def inputs(self, observation: Observation, prior: Prior | None = None) -> dict[str, Any]:
        """The file's inputs by name: NumPy arrays for ONNX, and tensors for ``.pt2``."""
        found = inputs_for(self._example, list(self.metadata["inputs"]), observation, prior)
        arrays = self.path.suffix.lower() == ".onnx"
        return {name: tensor.numpy() if arrays else tensor for name, tensor in found.items()}


@torch.inference_mode(False)
@torch.no_grad()
def export_demapper(
    model: nn.Module | str | os.PathLike[str],
    scheme: Scheme | str,
    path: str | os.PathLike[str],
    *,
    antennas: int | None = None,
    layout: FrameLayout | str | os.PathLike[str] | None = None,
    packet_bytes: int | None = None,
    observation: Observation | None = None,
    prior: bool | int = False,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | bool | None = None,
) -> ExportedDemapper:
    """Write a demapper as one file that runs without this package, for any number of slots.

    The file's inputs are real tensors: `y`, `h` and `noise_var`, and whatever else the model reads,
    under names such as `distortion_gain` and `pilots_phase`. A complex value takes a last axis of
    2, and floats are `float32`. The one output is `llr`, `[slots, equations, symbols,
    subcarriers]`. The file describes all of these in its metadata, under `ncma.json`.

    The scheme, the antennas and the grid are fixed in the file. Symbols × subcarriers × equations ×
    joint constellation points may be at most 2^25. The model must not branch on values, draw random
    numbers, keep state or leave PyTorch. One that does is refused with the cause.

    Before the file gets its name, it is run on other slots. The RMS error of each slot's LLRs must
    be within 1% of their RMS value. A shipped model takes a minute or more to export.

    Args:
        model: a `Demapper`, or the name of weights, such as `"learned"`. For weights of your own
            class, pass what `load_demapper` returns. A copy is used, in evaluation mode.
        scheme: the users and equations, or their name.
        path: ends in `.onnx`, which needs the extra `export`, or in `.pt2`, for `torch.export`.
        antennas: 2 by default.
        layout: a `FrameLayout` or what `load_layout` takes; by default that of `air_layout`.
        packet_bytes: sets the number of data symbols.
        observation: in place of those three, slots like those that the file will be given.
        prior: if true, the file also takes a `Prior`, with a row for each equation of the scheme. A
            number sets the rows.
        overwrite: replace the file if it exists.
        progress: True for a bar, or a function that is called with the stages done and their total.

    Returns:
        An object whose `inputs(observation, prior=None)` gives the file's inputs by name. It also
            has the file's `path` and `metadata`, and the relative `error` that the check found.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> from ncma_torch.experiments import export_demapper
        >>> scheme, payload = nt.Scheme.named("ncma-two-user"), torch.ones(5, 2, 60).byte()
        >>> seen = nt.ideal_link(payload, scheme, 15, generator=torch.Generator().manual_seed(0))
        >>> file = export_demapper(nt.JointDemapper(), scheme, "joint.pt2", observation=seen)
        >>> inputs = file.inputs(seen)
        >>> list(inputs), list(torch.export.load("joint.pt2").module()(**inputs).shape)
        (['y', 'h', 'noise_var'], [5, 3, 22, 48])
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"path must end in .onnx or .pt2, got {str(path)!r:.200}")
    claim = BriefClaim([path := Path(path)], overwrite)
    claim.check()
    kind = _FORMATS[path.suffix.lower()]()
    check_scheme(scheme := Scheme.named(scheme) if isinstance(scheme, str) else scheme)
    model = _own_copy(model, scheme)
    rows = len(scheme.equations) * prior if isinstance(prior, bool) else prior
    rows = check_count("prior", rows, 0, 4096)
    slots = examples(
        observation_for(scheme, antennas, layout, packet_bytes, observation), scheme, rows
    )

    shown, stages = reporter(progress, "Exporting"), itertools.count(1)

    def advance() -> None:
        if shown is not None:
            shown(next(stages), _STAGES)

    def demap(given: Given) -> Tensor:
        return demap_with(model, given.observation, scheme, given.prior).float()

    try:
        with claim:
            checks = [(some, demap(some)) for some in (slots[5:], slots[1:2])]
            program, names = _program(demap, slots, advance)
            example = slots.map(lambda tensor: tensor.new_zeros(2, *tensor.shape[1:]))
            inputs = inputs_for(example, names, example.observation, example.prior)
            about = described(model, scheme, example, inputs)
            with claim.replacing(path) as temporary:
                with writing(path):
                    kind.write(program, inputs, json.dumps(about), temporary)
                advance()
                run, tensors = kind.read(temporary), Given.tensors
                error = max(
                    relative_error(run(as_real({n: tensors(some)[n] for n in names})), llr)
                    for some, llr in checks
                )
                check_free(path, overwrite)  # The model is at hand, so no copy need be kept.
    except InputError:
        raise
    except Exception as cause:
        raise InputError(
            printable(f"cannot export {type(model).__name__}: {reason(cause)}")
        ) from cause
    advance()
    return ExportedDemapper(path, about, error, example)


def _own_copy(model: object, scheme: Scheme) -> nn.Module:
    if isinstance(model, str | os.PathLike):
        if (name := read_weights(model, scheme)[1].model) not in MODELS:
            raise InputError(
                f"{model} is for the model {name}; if you trust that code, export what "
                f"load_demapper(scheme, {os.fspath(model)!r}, {name!r}) gives"
            )
        model = load_demapper(scheme, model)
    if not isinstance(model, nn.Module):
        raise InputError(
            "model must be a module, such as a training's demapper, or the name of weights; got a "
            f"{type(model).__name__}"
        )
    own = copied(unwrapped(checked_demapper(model, scheme))).cpu()
    return set_mode(own, False).requires_grad_(False)


def _program(
    demap: Callable[[Given], Tensor], slots: Given, advance: Callable[[], None]
) -> tuple[Program, list[str]]:
    """The steps, and the names of the inputs that they read."""
    names = list(slots.tensors())
    batches = [list(as_real(some.tensors()).values()) for some in (slots[:2], slots[2:5])]
    program = lowered(lambda *real: demap(slots.holding(real)), batches, advance)
    steps = set(program.steps())
    pairs = zip(names, program.inputs, strict=True)
    read = {name: step for name, step in pairs if step in steps or name in _ALWAYS}
    return Program(list(read.values()), program.output), list(read)
