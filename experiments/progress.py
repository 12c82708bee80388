"""The bar that a job shows for ``progress=True``, at a prompt or in a notebook."""

import warnings
from collections.abc import Callable

from ncma_torch.errors import InputError
from ncma_torch.experiments.ranks import is_first_rank


def reporter(
    progress: Callable[[int, int], object] | bool | None, label: str
) -> Callable[[int, int], object] | None:
    """A job's ``progress`` as a callback. A bar goes when the job lets go of its callback."""
    if callable(progress):
        return progress
    if progress not in (None, False, True):
        raise InputError(f"progress must be True, False or a function, got {progress!r:.40}")
    if not progress or not is_first_rank():
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress")  # Without ipywidgets the bar is text.
        from tqdm.auto import tqdm

    bar = tqdm(desc=label, total=100, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}")
    return lambda done, total: bar.update(100 * done // max(total, 1) - bar.n)
