"""Libraries that are imported late, and that break when pip changes numpy without them."""

import contextlib
import importlib
import sys
import traceback
from collections.abc import Iterable, Iterator

from ncma_torch.errors import InputError

_USUAL = ("pandas", "scipy", "matplotlib")
_FRAGILE = (*_USUAL, "contourpy", "h5py", "ml_dtypes", "onnx", "onnxruntime")
_WRITERS = {".csv": ("pandas", "scipy.special")}
_WRITERS |= dict.fromkeys((".png", ".pdf", ".svg"), ("matplotlib.figure", "contourpy"))


@contextlib.contextmanager
def explained_imports() -> Iterator[None]:
    """An error of any type inside the import of one of them becomes an ``InputError``."""
    try:
        yield
    except (MemoryError, ModuleNotFoundError):
        raise
    except Exception as error:
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        modules = (frame.f_globals for frame in frames if frame.f_code.co_name == "<module>")
        packages = (module.get("__name__", "").partition(".")[0] for module in modules)
        broken = [name for name in packages if name in _FRAGILE]
        if not broken or (numpy := sys.modules.get("numpy")) is None:
            raise
        # pandas wraps the true cause in advice to build its C code.
        cause = str(error.__cause__ or error).strip().partition("\n")[0][:200]
        names = " ".join(dict.fromkeys([*_USUAL, *broken]))
        raise InputError(
            f"{broken[-1]} cannot be imported beside numpy {numpy.__version__} ({cause}); get "
            f"versions that fit it: pip install --upgrade numpy=={numpy.__version__} {names}"
        ) from error


def import_writers(suffixes: Iterable[str]) -> None:
    """Import now what files with these endings will need, so that no finished work is lost."""
    with explained_imports():
        for suffix in suffixes:
            for name in _WRITERS.get(suffix.lower(), ()):
                importlib.import_module(name)
