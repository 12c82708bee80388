"""What an exported file says of itself, under the name ``ncma.json``."""

from typing import Any

from torch import Tensor, nn

from ncma_torch import __version__
from ncma_torch.experiments.exporting.inputs import Given
from ncma_torch.experiments.settings.layouts import layout_keys
from ncma_torch.modulation.scheme import Scheme


def described(model: nn.Module, scheme: Scheme, example: Given, inputs: dict[str, Tensor]) -> Any:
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
