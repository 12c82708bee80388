"""``ncma simulate``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, progress_bar, save_plot
from ncma_torch.cli.tables import print_equations, print_throughput
from ncma_torch.errors import InputError

_STOP = "When a point ends"


def simulate(
    configs: Annotated[
        list[str] | None,
        Argument(help="YAML files or shipped names. With several, OUTPUT is a folder."),
    ] = None,
    config: Annotated[str | None, Option(help="The same as one of the arguments.")] = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    receiver: Annotated[
        str | None,
        Option(
            help=f"One or more of {options.RECEIVERS}, perfect, interference-free, limit, tdma.",
            show_default="ncma",
        ),
    ] = None,
    weights: options.Weights = None,
    model: options.Model = None,
    rounds: options.Rounds = None,
    window: options.Window = None,
    bridging: options.Bridging = None,
    list_size: options.ListSize = None,
    link: Annotated[str | None, Option(help="ideal or waveform.", show_default="ideal")] = None,
    channel: options.Channel = None,
    impairments: options.Impairments = None,
    antennas: options.Antennas = None,
    snr: Annotated[
        str | None,
        Option(
            help="dB for each user, one of which may be start:stop:step; or all=0,1,5",
            show_default="all=0:8:2",
        ),
    ] = None,
    ebn0: Annotated[str | None, Option(help="The same as Eb/N0, in place of --snr.")] = None,
    uncoded: Annotated[
        bool | None,
        Option(
            "--uncoded/--no-uncoded",
            help="Count bit errors before decoding.",
            show_default="on awgn",
        ),
    ] = None,
    slots: Annotated[
        int | None, Option(help="At most so many.", show_default="4000", rich_help_panel=_STOP)
    ] = None,
    errors: Annotated[
        int | None, Option(help="So many packets are lost.", rich_help_panel=_STOP)
    ] = None,
    interval: Annotated[
        float | None, Option(help="The 95% interval is this narrow.", rich_help_panel=_STOP)
    ] = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    sample_rate: Annotated[float | None, Option(help="In Hz.", show_default="5e6")] = None,
    seed: options.Seed = None,
    plot: options.Plot = None,
    stage: Annotated[str | None, Option(help="The one to plot.", show_default="mac")] = None,
    equations: options.Equations = False,
    output: options.Output = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Simulate throughput. Run it again with the same OUTPUT to resume.

    Example: ncma simulate --scheme sr-ncma --receiver ncma,sic,mmse-sic --snr=0,0,0:6:2 -o sweep
    """
    settings = options.given(
        locals(), "configs", "config", "equations", "output", "overwrite", "json"
    )
    from ncma_torch.experiments.counting.results import Result
    from ncma_torch.experiments.ranks import is_first_rank, joined
    from ncma_torch.experiments.sweeps.simulation import Sweep

    sources: list[str | None] = [*(configs or []), *([config] if config else [])] or [None]
    names = [Path(source or "").stem for source in sources]
    if len(set(names)) < len(names):
        raise InputError(f"the configs must have different names, got {', '.join(names)}")
    inside = output is not None and (len(names) > 1 or output.is_dir())
    outputs = [output / (name or "result") if output and inside else output for name in names]
    sweeps = [Sweep(s, o, overwrite, **settings) for s, o in zip(sources, outputs, strict=True)]
    results = {}

    def show(name: str, result: Result) -> None:
        results[name] = result.model_dump(mode="json")
        if not json:
            print_throughput(result.points, result.config)
        if equations and not json:
            print_equations(result.points, result.config)
        for text in result.notes:
            note(text)

    try:
        with joined() as ranks:
            earlier = [ranks.first(sweep.resumed) for sweep in sweeps]
            for name, sweep, result in zip(names, sweeps, earlier, strict=True):
                with progress_bar(name or "Simulating", shown=is_first_rank()) as progress:
                    result = sweep.run(progress, result)
                if is_first_rank():
                    show(name, result)
                    if sweep.output is not None:
                        save_plot(result, sweep.output)
    except KeyboardInterrupt as interrupt:
        if results:
            kept = "To go on, run the same command again" + " without --overwrite" * overwrite
            interrupt.add_note(
                f"{len(results)} of {len(sweeps)} sweeps were finished. "
                f"{kept if output else 'Only --output saves them'}."
            )
        for name, sweep in zip(names, sweeps, strict=True):
            if sweep.finished is not None:
                show(name, sweep.finished)
        if json and results:
            print_json(results[names[0]] if len(names) == 1 else {"results": results})
        raise
    if json and results:
        print_json(results[names[0]] if len(names) == 1 else {"results": results})
