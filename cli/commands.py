"""The subcommands of ``ncma``. Each imports torch only once it runs."""

import warnings
from typing import Annotated

import typer

from ncma_torch import __version__
from ncma_torch._libraries import explained_imports
from ncma_torch.cli.access import access
from ncma_torch.cli.bench import bench
from ncma_torch.cli.capture import capture
from ncma_torch.cli.decode import decode
from ncma_torch.cli.demo import demo
from ncma_torch.cli.evaluate import evaluate
from ncma_torch.cli.output import note
from ncma_torch.cli.process import keep_freed_memory, let_threads_sleep
from ncma_torch.cli.repeats import WarningCommand
from ncma_torch.cli.simulate import simulate
from ncma_torch.cli.synthesize import synthesize
from ncma_torch.cli.train import train
from ncma_torch.cli.transmit import transmit

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo,
    simulate,
    synthesize,
    decode,
    evaluate,
    train,
    access,
    capture,
    transmit,
    bench,
):
    app.command(cls=WarningCommand)(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"ncma-torch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Network-Coded Multiple Access (NCMA): decode users who send at once.

    In each slot, all users send an OFDM frame. The receiver decodes packets, and XORs of packets.

    It then solves the XORs for packets that are missing, which is called bridging.

    Start with: ncma demo
    """


def run(arguments: list[str] | None) -> None:
    keep_freed_memory()
    let_threads_sleep()
    with explained_imports(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        app(arguments, prog_name="ncma")
