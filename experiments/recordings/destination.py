"""Where a new SigMF recording goes, and what it may replace."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.files import suffixed
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.sources.truth import SUFFIX
from ncma_torch.hw.sigmf_files import COLLECTION
from ncma_torch.hw.sigmf_output import Output
from ncma_torch.hw.sigmf_recording import DATA, META


def named_output(name: PathName, channels: int, collection: bool) -> Output:
    """A name that ends as a collection does also asks for one."""
    ending = COLLECTION if collection or os.fspath(name).endswith(COLLECTION) else META
    return Output(suffixed(name, ending, DATA, META), channels)


def recording_claim(output: Output, overwrite: bool) -> Claim:
    """On a recording, its truth, and all that would pass for a part of it."""
    others = (output.path.with_suffix(end) for end in (DATA, META, COLLECTION, SUFFIX))
    return Claim([*output.files, *output.displaced(), *others], overwrite)


@contextlib.contextmanager
def writing_samples(output: Output, format: str, claim: Claim) -> Iterator[Any]:
    """A file for interleaved samples. They take their place only if all goes well."""
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(claim.open(data)) for data in output.datas]
        yield output.writer(files, format)
        for file in files:
            file.flush()


def write_collection(output: Output, claim: Claim) -> None:
    written = Output(claim.where(output.path), output.channels)
    written.write_collection(lambda _, text: claim.write(output.path, text))
