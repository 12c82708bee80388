"""A round trip that needs no data: three files, one collided recording, three receivers."""

from pathlib import Path

from ncma_torch.experiments.counting.results import Result
from ncma_torch.experiments.files import check_free, write_text
from ncma_torch.experiments.recordings.decoding import decode
from ncma_torch.experiments.recordings.synthesis import synthesize

SNR_DB = 1
RECEIVERS = ("sic", "mmse-sic", "ncma")
_FILES = {
    "squares.txt": "".join(f"{n} squared is {n * n}\n" for n in range(180)),
    "cubes.txt": "".join(f"{n} cubed is {n**3}\n" for n in range(190)),
    "powers.txt": "".join(f"2 to the {n} is {2**n}\n" for n in range(170)),
}


def run_demo(folder: Path, figure: Path, overwrite: bool) -> dict[str, Result]:
    """Each receiver's result. The figure is of the last one."""
    paths = [folder / "sent" / name for name in _FILES]
    for path in figure, *paths:
        check_free(path, overwrite)
    for path, text in zip(paths, _FILES.values(), strict=True):
        write_text(path, text)
    made = synthesize(
        paths, folder / "collision", snr=f"all={SNR_DB}", impairments="typical", overwrite=overwrite
    )
    return {
        name: decode(
            made.recording,
            receiver=name,
            output=folder / name,
            figure=figure if name == RECEIVERS[-1] else None,
            overwrite=overwrite,
        )
        for name in RECEIVERS
    }
