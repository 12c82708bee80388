"""A round trip that needs no data: three files, one collided recording, three receivers."""

from pathlib import Path

from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.results import Result
from ncma_torch.experiments.recordings.decoding import decode
from ncma_torch.experiments.recordings.destination import named_output, recording_claim
from ncma_torch.experiments.recordings.synthesis import synthesize
from ncma_torch.experiments.transfer.receiving import inbox_claim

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
    with Claim(paths, overwrite) as claim:
        Claim([figure], overwrite).check()
        recording_claim(named_output(folder / "collision", 1, False), overwrite).check()
        for name in RECEIVERS:
            inbox_claim(folder / name, "ABC", overwrite).check()
        for path, text in zip(paths, _FILES.values(), strict=True):
            claim.write(path, text)
        made = synthesize(
            paths,
            folder / "collision",
            snr=f"all={SNR_DB}",
            impairments="typical",
            overwrite=overwrite,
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
