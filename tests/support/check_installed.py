"""What ``check_install.sh`` asks of an installed package, and of the folder that its uses wrote."""

import importlib.metadata
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ncma_torch as nt
from ncma_torch.experiments import export_demapper, simulate

folder, source = Path(sys.argv[1]), Path(__file__).parents[2]
assert Path(nt.__file__).is_relative_to(sys.prefix)
assert nt.active_kernels() != "torch", "the C kernels are missing"

files = set(map(str, importlib.metadata.files("ncma-torch")))
tops = {name.partition("/")[0] for name in files}
assert {top for top in tops if top != ".." and not top.endswith(".dist-info")} == {"ncma_torch"}
for part in "ncma_torch", "receivers", "hw", "experiments", "train", "cli", "configs":
    for path in (source / part).rglob("*.*"):
        name = f"ncma_torch/{path.relative_to(source).as_posix().removeprefix('ncma_torch/')}"
        assert path.suffix in (".c", ".h", ".pyc") or name in files, f"{name} is not installed"

for name in "sweep", "compared", "evaluated":
    assert pd.read_csv(folder / f"{name}.csv")["throughput.phy"].max() > 2, name
for name in "sweep", "compared", "evaluated", "take":
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG"), name
shipped = simulate("learned", slots=2)
assert max(point.throughput["phy"] for point in shipped.points) > 1
export_demapper(folder / "mine", "sr-ncma", folder / "mine.onnx")  # This compares its LLRs too.
print(f"Fine, on the {nt.active_kernels()} kernels and numpy {np.__version__}")
