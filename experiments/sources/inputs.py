"""The files that a recording is read from, as a result lists them."""

from pathlib import Path

from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.settings.reading import LabelledSettings
from ncma_torch.experiments.sources import truth
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.stored import beside


def capture_files(capture: Capture, settings: LabelledSettings) -> list[tuple[str, Path]]:
    """With roles: ``recording`` (metadata and samples), ``truth``, ``bits``, ``layout``."""
    recording, layout = capture.recording, settings.layout
    stored = dict.fromkeys(source.path.absolute() for source in recording.sources)
    stored.pop(recording.path.absolute(), None)
    bits = None if settings.bits == "decided" else settings.bits or beside(recording, ".bits.npy")
    files = [
        *(("recording", path) for path in (recording.path, *stored)),
        ("truth", beside(recording, truth.SUFFIX)),
        ("bits", bits),
        ("layout", Path(layout) if is_file(layout) else None),
        ("layout", None if layout else beside(recording, ".layout.yaml")),
    ]
    return [(role, path) for role, path in files if path is not None and path.is_file()]
