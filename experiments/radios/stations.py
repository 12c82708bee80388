"""Opening a radio. A simulated one comes with the rest of its cell, in threads."""

import contextlib
import functools
import math
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ncma_torch.experiments.radios.base_station import BaseStation
from ncma_torch.experiments.radios.rigs import CellSettings
from ncma_torch.experiments.radios.uplink import Uplink
from ncma_torch.hw.radio import Radio, RadioError, Rig
from ncma_torch.hw.simulated_radio import Air, SimulatedRadio
from ncma_torch.hw.usrp import Usrp

USER_GAIN = 20.0
_BEACON_GAIN = 30.0
_MOST_SECONDS = 60.0  # Of a simulated base station, which records into a temporary folder.


@contextlib.contextmanager
def base_radio(
    rig: Rig, cell: CellSettings, beacon_gain: float | None, gains: Sequence[Sequence[float]] = ()
) -> Iterator[Radio]:
    """``gains`` are each simulated user's, point by point."""
    if rig.driver == "uhd":
        yield Usrp(rig, beacon_gain)
        return
    air, beacons = Air(cell.seed), beacon_gain is not None
    rig = rig if beacons else replace(rig, time_source=("external",))
    radio, own, runs = (
        SimulatedRadio(air, rig, beacon_gain, beacons),
        replace(rig, channels=(0,), rx_gain=20),
        [],
    )
    for user, steps in enumerate(gains or [[USER_GAIN]] * len(cell.scheme.users)):
        uplink = Uplink(SimulatedRadio(air, own, steps[0]), own, cell, user, steps)
        runs.append((uplink.radio, functools.partial(uplink.run, beacons, math.inf)))
    with _running(air, runs):
        yield radio


@contextlib.contextmanager
def user_radio(rig: Rig, cell: CellSettings, gain: float, beacons: bool) -> Iterator[Radio]:
    if rig.driver == "uhd":
        yield Usrp(rig, gain)
        return
    air = Air(cell.seed)
    radio = SimulatedRadio(
        air, replace(rig, channels=(0,), time_source=() if beacons else ("external",)), gain
    )
    if not beacons:
        yield radio
        return
    base = SimulatedRadio(air, rig, _BEACON_GAIN, duplex=True)

    def serve() -> None:
        with (
            tempfile.TemporaryDirectory() as folder,
            BaseStation(base, rig, cell, "ci16_le") as station,
        ):
            station.record(Path(folder) / "base.sigmf-meta", _MOST_SECONDS, True, None)

    with _running(air, [(base, serve)]):
        yield radio


@contextlib.contextmanager
def _running(air: Air, runs: Sequence[tuple[Radio, Callable[[], object]]]) -> Iterator[None]:
    def work(radio: Radio, run: Callable[[], object]) -> None:
        with contextlib.closing(radio), contextlib.suppress(RadioError):
            run()

    threads = [threading.Thread(target=work, args=run, daemon=True) for run in runs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        air.close()
        for thread in threads:
            thread.join()
