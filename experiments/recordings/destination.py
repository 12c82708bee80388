"""Where a new SigMF recording goes, and what it may replace."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import check_free, replacing, suffixed
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.sources.truth import SUFFIX
from ncma_torch.hw.sigmf_files import COLLECTION
from ncma_torch.hw.sigmf_output import Output
from ncma_torch.hw.sigmf_recording import DATA, META


def named_output(name: PathName, channels: int, collection: bool) -> Output:
    """A name that ends as a collection does also asks for one."""
    ending = COLLECTION if collection or os.fspath(name).endswith(COLLECTION) else META
    return Output(suffixed(name, ending, DATA, META), channels)


def free_output(name: PathName, channels: int, collection: bool, overwrite: bool) -> Output:
    """Once it is clear that the recording and its truth may be written."""
    output = named_output(name, channels, collection)
    for path in *output.files, *output.displaced(), output.path.with_suffix(SUFFIX):
        check_free(path, overwrite)
    return output


@contextlib.contextmanager
def writing_samples(output: Output, format: str) -> Iterator[Any]:
    """A file for interleaved samples. They take their place only if all goes well."""
    with contextlib.ExitStack() as stack:
        names = [stack.enter_context(replacing(data)) for data in output.datas]
        yield output.writer([stack.enter_context(name.open("wb")) for name in names], format)


def write_collection(output: Output) -> None:
    try:
        output.write_collection()
    except OSError as error:
        raise InputError(f"cannot write {output.path}: {error.strerror}") from None
