"""Writing a demapper as a file for other runtimes, and checking that file."""

import json
import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ncma_torch import __version__
from ncma_torch._checks import check_count
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.socket import checked_demapper, demap_with, unwrapped
from ncma_torch.errors import InputError, printable
from ncma_torch.experiments.exporting.examples import examples, simulated
from ncma_torch.experiments.exporting.formats import Onnx, Pt2
from ncma_torch.experiments.exporting.inputs import Given, as_real, inputs_for
from ncma_torch.experiments.exporting.lowering import lowered
from ncma_torch.experiments.exporting.program import Program, Unexportable
from ncma_torch.experiments.files import check_free, replacing
from ncma_torch.experiments.settings.borrowing import set_mode
from ncma_torch.experiments.settings.copying import copied
from ncma_torch.experiments.settings.layouts import layout_keys, load_layout
from ncma_torch.experiments.settings.models import MODELS
from ncma_torch.experiments.settings.weights import load_demapper, read_weights
from ncma_torch.modulation.scheme import Scheme, check_scheme
from ncma_torch.ofdm.air_format import USERS, air_layout, check_users, fitted
from ncma_torch.ofdm.layout import FrameLayout, check_layout
from ncma_torch.ofdm.observation import Observation, check_observation

_FORMATS: dict[str, type[Onnx | Pt2]] = {".onnx": Onnx, ".pt2": Pt2}
_ALWAYS = "y", "h", "noise_var"
_MOST_SCORES = 1 << 25  # In one slot. A file holds a whole batch's at once.
_TOLERANCE = 0.01  # The RMS error of a slot's LLRs, over their RMS value.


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
) -> ExportedDemapper:
    """Write a demapper as one file that runs without this package, for any number of slots.

    Its inputs are real: `y`, `h` and `noise_var`, and what else the model reads, under names such
    as `distortion_gain` and `pilots_phase`. A complex value takes a last axis of 2. Its output is
    `llr`. The file gets its name only once it has given the model's LLRs on other slots.

    Args:
        model: a `Demapper`, or weights as for `load_demapper`. A copy is used, in evaluation mode.
        scheme: the users and equations, or their name.
        path: ends in `.onnx`, which needs the extra `export`, or in `.pt2`, for `torch.export`.
        antennas: 2 by default.
        layout: a `FrameLayout` or what `load_layout` takes; by default that of `air_layout`.
        packet_bytes: sets the number of data symbols.
        observation: in place of those three, slots like those that the file will be given.
        prior: if true, the file also takes a `Prior`, of as many rows as the scheme has
            equations. A number sets the rows.
        overwrite: replace the file if it exists.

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
    check_free(path := Path(path), overwrite)
    kind = _FORMATS[path.suffix.lower()]()
    check_scheme(scheme := Scheme.named(scheme) if isinstance(scheme, str) else scheme)
    model = _own_copy(model, scheme)
    rows = len(scheme.equations) * prior if isinstance(prior, bool) else prior
    rows = check_count("prior", rows, 0, 4096)
    slots = examples(
        _observation(scheme, antennas, layout, packet_bytes, observation), scheme, rows
    )

    def demap(given: Given) -> Tensor:
        return demap_with(model, given.observation, scheme, given.prior).float()

    try:
        checks = [(some, demap(some)) for some in (slots[5:], slots[1:2])]
        program, names = _program(demap, slots)
        example = slots.map(lambda tensor: tensor.new_zeros(2, *tensor.shape[1:]))
        inputs = inputs_for(example, names, example.observation, example.prior)
        about = _about(model, scheme, example, inputs)
        with replacing(path) as temporary:
            kind.write(program, inputs, json.dumps(about), temporary)
            run, tensors = kind.read(temporary), Given.tensors
            error = max(
                _error(run(as_real({n: tensors(some)[n] for n in names})), llr)
                for some, llr in checks
            )
            check_free(path, overwrite)  # Minutes may have passed.
    except InputError:
        raise
    except Exception as cause:
        raise InputError(
            printable(f"cannot export {type(model).__name__}: {_reason(cause)}")
        ) from cause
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


def _observation(
    scheme: Scheme, antennas: int | None, layout: Any, size: int | None, given: Observation | None
) -> Observation:
    if given is not None:
        check_observation(given)
        if (antennas, layout, size) != (None, None, None):
            raise InputError("observation sets antennas, layout and packet_bytes; leave those out")
        _check_size(scheme, given.y.shape[-3:-1].numel())
        return given
    if layout is None:
        check_users(scheme)
        layout = air_layout(code=scheme.code, users=max(len(scheme.users), USERS))
    check_layout(layout := load_layout(layout) if isinstance(layout, str | os.PathLike) else layout)
    check_users(scheme, layout)
    layout = layout if size is None else fitted(layout, size, scheme.code)
    _check_size(scheme, layout.data_symbols * len(layout.data_subcarriers))
    return simulated(scheme, layout, 2 if antennas is None else antennas)


def _check_size(scheme: Scheme, cells: int) -> None:
    if (scores := cells * len(scheme.equations) << len(scheme.streams)) > _MOST_SCORES:
        raise InputError(
            f"a file would hold {scores:,} scores for each slot (cells × equations × joint "
            f"points), and the limit is {_MOST_SCORES:,}; use shorter packets, or fewer equations"
        )


def _program(demap: Callable[[Given], Tensor], slots: Given) -> tuple[Program, list[str]]:
    """The steps, and the names of the inputs that they read."""
    names = list(slots.tensors())
    batches = [list(as_real(some.tensors()).values()) for some in (slots[:2], slots[2:5])]
    program = lowered(lambda *real: demap(slots.holding(real)), batches)
    steps = set(program.steps())
    pairs = zip(names, program.inputs, strict=True)
    read = {name: step for name, step in pairs if step in steps or name in _ALWAYS}
    return Program(list(read.values()), program.output), list(read)


def _about(model: nn.Module, scheme: Scheme, example: Given, inputs: dict[str, Tensor]) -> Any:
    seen, tensors = example.observation, example.tensors()
    return {
        "format": "ncma-export",
        "format_version": 1,
        "version": __version__,
        "model": type(model).__name__,
        "scheme": scheme.name,
        "equations": list(scheme.equation_names),
        "layout": None if seen.pilots is None else layout_keys(seen.pilots.layout),
        "inputs": {
            name: {
                "shape": ["slots", *tensor.shape[1:]],
                "dtype": str(tensor.dtype).removeprefix("torch."),
                "complex": tensors[name].is_complex(),
            }
            for name, tensor in inputs.items()
        },
        "outputs": {
            "llr": {
                "shape": ["slots", len(scheme.equations), *seen.y.shape[1:3]],
                "dtype": "float32",
            }
        },
    }


def _error(found: Tensor, wanted: Tensor) -> float:
    if found.shape != wanted.shape:
        raise Unexportable(
            f"gives LLRs of shape {list(wanted.shape)}, but its file {list(found.shape)}"
        )
    apart = (found - wanted).where(found != wanted, 0).double().flatten(1).norm(dim=1)
    sizes = wanted.nan_to_num(0, 0, 0).double().flatten(1).norm(dim=1)
    if not (error := float((apart / (sizes + 1e-6)).max())) <= _TOLERANCE:
        raise Unexportable(
            f"and its file differ by {error:.0%} on a new batch of {len(found)}; it must keep no "
            "state, and do the same for any values and any number of slots"
        )
    return error


def _reason(cause: Exception) -> str:
    if isinstance(cause, Unexportable):
        return f"it {cause}"
    frames = traceback.extract_tb(cause.__traceback__)
    own = [f" at {Path(f.filename).name}, line {f.lineno}" for f in frames if f.name == "forward"]
    while cause.__cause__ is not None and isinstance(cause.__cause__, Exception):
        cause = cause.__cause__
    first = str(cause).strip().partition("\n")[0]
    return f"{type(cause).__name__}{''.join(own[-1:])}: {first:.300}"
