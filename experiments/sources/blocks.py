"""Reading blocks of samples onto a device. For a GPU, reading, copying and decoding overlap."""

from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import torch
from torch import Tensor

from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.hw import Recording

Signal = Recording | Tuned | Spliced

_READERS = 4


def read_blocks(
    recording: Signal, spans: Iterable[tuple[int, int]], device: torch.device
) -> Generator[tuple[Tensor, list[Tensor]], None, None]:
    """``[channels, count]`` for each ``(start, count)``, and its pieces on the host.

    Closing this ends its threads.
    """
    if device.type != "cuda":
        for span in spans:
            yield _with_pieces(recording.read(*span), device)
        return
    recording.read(0, 1)  # A MATLAB file is loaded on its first read, which must come alone.
    reader = _Reader(recording, device)
    try:
        begun = (reader.begin(*span) for span in spans)
        coming = next(begun, None)
        while coming is not None:
            block = reader.finish(*coming)
            coming = next(begun, None)
            yield block
    finally:
        reader.close()


def _with_pieces(samples: Tensor, device: torch.device) -> tuple[Tensor, list[Tensor]]:
    return samples.to(device), [samples]


class _Reader:
    """Threads read pieces into pinned memory, and a stream of its own copies them into a block."""

    def __init__(self, recording: Signal, device: torch.device) -> None:
        self.recording, self.device, self.copies = recording, device, torch.cuda.Stream(device)
        self.threads = ThreadPoolExecutor(_READERS, "reader", torch.cuda.set_stream, (self.copies,))
        self.piece = (Tuned(recording) if isinstance(recording, Recording) else recording).piece
        self.filling: Tensor | None = None  # Its memory must outlive the copies into it.

    def begin(self, start: int, count: int) -> tuple[Tensor, list[Future[Tensor]]]:
        shape = self.recording.channels, count
        self.filling = block = torch.empty(shape, dtype=torch.complex64, device=self.device)
        # Kernels that are still queued may use the memory that the block was given.
        self.copies.wait_stream(torch.cuda.current_stream(self.device))
        return block, [
            self.threads.submit(self._fill, block[:, first : first + self.piece], start + first)
            for first in range(0, count, self.piece)
        ]

    def finish(self, block: Tensor, pieces: list[Future[Tensor]]) -> tuple[Tensor, list[Tensor]]:
        """The host waits for the file, and only the GPU for the copies."""
        read = [piece.result() for piece in pieces]
        torch.cuda.current_stream(self.device).wait_stream(self.copies)
        return block, read

    def close(self) -> None:
        self.threads.shutdown(cancel_futures=True)
        torch.cuda.current_stream(self.device).wait_stream(self.copies)

    def _fill(self, part: Tensor, start: int) -> Tensor:
        samples = self.recording.read(start, part.shape[1], pinned=True)
        with torch.inference_mode():  # In which the caller may have made the block.
            for row, values in zip(part, samples, strict=True):  # Each is one plain transfer.
                row.copy_(values, non_blocking=True)
        return samples
