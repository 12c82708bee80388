"""Throughput sweeps."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.results import (
    Result,
)
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.held_state import as_outputs
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sweeps.sweep import Sweep

OnResult = Callable[[str, Result, Claim | None], object]


def simulate(
    config: PathName | Result | None = None,
    *,
    output: PathName | None = None,
    overwrite: bool = False,
    alone: bool = False,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Result:
    """Run a sweep. Under `torchrun` the ranks share each point, and all return the result.

    Args:
        config: a YAML file, the name of a shipped one, or a result or its JSON, to run it again.
        output: write `OUTPUT.json` and `OUTPUT.csv`. Each point is kept on disk as it finishes,
            and the same call resumes a sweep that was stopped.
        overwrite: start afresh, and replace those files.
        alone: do not share the work, although this is one of several ranks.
        progress: True for a bar, or a function that is called with the work done and its total.
        **settings: keys of the config, which go on top of the file's: `scheme`, `receiver`, `snr`
            (dB for each user, or a sweep such as `"all=0:8:2"`), `link`, `channel`, `impairments`,
            `antennas`, `slots`, `seed` and `device`. `docs/simulation.md` has the rest. `scheme`,
            `channel`, `impairments` and `points` may be objects. `receiver` may be a demapper, a
            `Receiver`, or a list or a dict of those and names; a dict names the curves.
            `weights` may name several trained models, and `baseline` the system to compare with.

    Returns:
        A point for each system, case and SNR.

    Examples:
        >>> from ncma_torch.experiments import simulate
        >>> simulate(scheme="ncma-bpsk", snr=[20, 20, 20], slots=32, seed=0).points[0].throughput
        {'mud': 3.0, 'phy': 3.0, 'mac': 3.0}
    """
    sweep = Sweep(config, output, overwrite, **settings)
    return _run_all({"": sweep}, reporter(progress, "Simulating"), alone)[""]


def simulate_each(
    configs: Sequence[PathName | None],
    *,
    output: Path | None,
    overwrite: bool,
    progress: Progress,
    on_result: OnResult,
    **settings: Any,
) -> dict[str, Result]:
    """:func:`simulate` for each config, once all are checked. With several, ``output`` is a folder.

    ``on_result`` gets each one's name and result, and the claim under which a figure may be added.
    One that was interrupted comes without a claim.
    """
    names = [Path(config or "").stem for config in configs]
    if len(set(names)) < len(names):
        raise InputError(f"the configs must have different names, got {', '.join(names)}")
    sweeps, inside = {}, output is not None and (len(names) > 1 or output.is_dir())
    for name, config in zip(names, configs, strict=True):
        own = output / (name or "result") if output and inside else output
        sweeps[name] = Sweep(config, own, overwrite, **settings)
    return _run_all(sweeps, progress, False, on_result)


def _run_all(
    sweeps: dict[str, Sweep],
    progress: Progress | None,
    alone: bool,
    on_result: OnResult = lambda *_: None,
) -> dict[str, Result]:
    results: dict[str, Result] = {}
    claims = [sweep.files.claim for sweep in sweeps.values() if sweep.files]
    outputs = (path for claim in claims for path in claim.paths)
    with as_outputs(outputs), joined(alone) as ranks, ranks.holding([claims]):
        for sweep in sweeps.values():
            ranks.agree(sweep.config.described())
        earlier = [ranks.first(sweep.resumed) for sweep in sweeps.values()]
        for (name, sweep), (kept, redrawn) in zip(sweeps.items(), earlier, strict=True):
            try:
                results[name] = sweep.run(kept, redrawn, ranks, progress)
                claim = sweep.files.claim if sweep.files else None
                ranks.first(functools.partial(on_result, name, results[name], claim))
            except KeyboardInterrupt as interrupt:
                if results and ranks.rank == 0:
                    notes = getattr(interrupt, "__notes__", None)
                    again = "To go on, run the same command again"
                    again += " without --overwrite" * sweep.overwrite
                    interrupt.__notes__ = [
                        f"{len(results)} of {len(sweeps)} sweeps were finished.",
                        *(notes or [f"{again if sweep.files else 'Only --output saves them'}."]),
                    ]
                if sweep.finished is not None:
                    on_result(name, sweep.finished, None)
                raise
    return results
