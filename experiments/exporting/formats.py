"""A program as a ``.pt2`` or an ONNX file, and such a file as a function again."""

import contextlib
import importlib
import inspect
import io
import logging
import operator
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import ExportedProgram

from ncma_torch._libraries import explained_imports
from ncma_torch._torch_internals import onnx_translator
from ncma_torch.errors import InputError
from ncma_torch.experiments.exporting.program import Program, Size, Step, Unexportable, aten, mapped

Inputs = dict[str, Tensor]
METADATA = "ncma.json"


def _exported(program: Program, example: Inputs) -> ExportedProgram:
    """torch exports a stub with the same inputs and constants, and the steps are put into it."""
    steps = program.steps()
    constants = [step for step in steps if step.value is not None]

    class Demapper(nn.Module):
        def forward(self, **inputs: Tensor) -> Tensor:
            return inputs["y"].neg()

    names = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        for name in ("self", *example)
    ]
    Demapper.forward.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    stub, batch = Demapper(), torch.export.Dim("slots", min=1)
    for number, step in enumerate(constants):
        stub.register_buffer(
            f"table_{number}", step.value.clone(memory_format=torch.contiguous_format)
        )
    exported = torch.export.export(
        stub, (), example, dynamic_shapes={name: {0: batch} for name in example}, strict=False
    )
    graph = exported.graph
    *given, stand_in, output = graph.nodes
    nodes: dict[Any, Any] = dict(zip([*constants, *program.inputs], given, strict=True))
    first, fakes = nodes[program.inputs[0]], {}
    slots = first.meta["val"].shape[0]

    def add(op: Any, args: Any, value: Any, kwargs: Any = None) -> Any:
        node = graph.call_function(op, args, kwargs)
        node.meta.update(stand_in.meta, val=value)
        node.meta.pop("stack_trace", None)  # It would name folders of this machine.
        return node

    def fake(shape: Any, dtype: torch.dtype | None) -> Any:
        if dtype is None:
            return tuple(fake(*each) for each in shape)
        if (shape, dtype) not in fakes:
            sizes = [n.at(slots) if isinstance(n, Size) else n for n in shape]
            fakes[shape, dtype] = first.meta["val"].new_empty(sizes, dtype=dtype)
        return fakes[shape, dtype]

    def node_of(part: Any) -> Any:
        if isinstance(part, Size) and part not in nodes:
            if part.more:
                args, op = (node_of(Size(part.each, 0)), part.more), operator.add
            elif part.each != 1:
                args, op = (node_of(Size(1, 0)), part.each), operator.mul
            else:
                args, op = (first, 0), aten.sym_size.int
            nodes[part] = add(op, args, part.at(slots))
        return nodes[part] if isinstance(part, Step | Size) else part

    with graph.inserting_before(output):
        for step in steps:
            if step.op is not None:
                args = tuple(
                    list(a) if isinstance(a, tuple) else a for a in mapped(node_of, step.args)
                )
                nodes[step] = add(
                    step.op, args, fake(step.shape, step.dtype), mapped(node_of, step.kwargs)
                )
        last = nodes[program.output]
        llr = add(
            aten.clone.default,
            (last,),
            last.meta["val"],
            {"memory_format": torch.contiguous_format},
        )
    llr.name, output.args = "llr", ((llr,),)
    graph.erase_node(stand_in)
    exported.graph_signature.output_specs[0].arg.name = llr.name
    return exported


@contextlib.contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class Pt2:
    """``torch.export``'s format."""

    def write(self, program: Program, example: Inputs, about: str, path: Path) -> None:
        archive = io.BytesIO()  # Torch's own writer would hide the cause of a failed write.
        torch.export.save(_exported(program, example), archive, extra_files={METADATA: about})
        path.write_bytes(archive.getvalue())

    def read(self, path: Path) -> Callable[[Inputs], Tensor]:
        with path.open("rb") as file:
            module = torch.export.load(file).module()
        return lambda inputs: module(**inputs)


class Onnx:
    def __init__(self) -> None:
        try:
            with explained_imports():
                for name in "onnx", "onnxscript", "onnxruntime":
                    importlib.import_module(name)
        except ModuleNotFoundError:
            raise InputError(
                f"an ONNX file needs the package {name}: pip install 'ncma-torch[export]'"
            ) from None

    def write(self, program: Program, example: Inputs, about: str, path: Path) -> None:
        from onnx.inliner import inline_local_functions
        from onnxscript.optimizer import remove_unused_nodes

        with _quiet(logging.getLogger("torch.onnx")):  # It would miss torchvision aloud.
            registry, translate = onnx_translator()
        for step in program.steps():
            if step.op not in (None, operator.getitem) and not registry.is_registered(step.op):
                raise Unexportable(f"calls {step}, which ONNX does not have; a .pt2 file may do")
        model = translate(_exported(program, example), registry=registry).model_proto
        if model.functions:  # Standard operators alone suit more runtimes.
            model = inline_local_functions(model)
        remove_unused_nodes(model)  # onnxruntime would warn of each spare constant.
        for node in model.graph.node:
            del node.metadata_props[:]
        for value in *model.graph.input, *model.graph.output:
            value.type.tensor_type.shape.dim[0].dim_param = "slots"
        del model.graph.value_info[:], model.graph.metadata_props[:]
        model.metadata_props.add(key=METADATA, value=about)
        path.write_bytes(model.SerializeToString())

    def read(self, path: Path) -> Callable[[Inputs], Tensor]:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = torch.get_num_threads(), 4
        session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        return lambda inputs: torch.from_numpy(
            session.run(None, {name: tensor.numpy() for name, tensor in inputs.items()})[0]
        )
