"""Capturing and transmitting, as Python calls."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from ncma_torch.coding.list_decoding import checked_list_size
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.files import check_room
from ncma_torch.experiments.radios.base_station import BaseStation, Recorded, Watch
from ncma_torch.experiments.radios.rigs import CellSettings, Gain, StationKeys
from ncma_torch.experiments.radios.stations import base_radio, user_radio
from ncma_torch.experiments.radios.uplink import Outbox, Transmission, Uplink
from ncma_torch.experiments.recordings.destination import named_output, recording_claim
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.values import ListSize, Redundancy, WrittenFormat
from ncma_torch.experiments.transfer.sending import SentFile
from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.radio import Radio, RadioError, Rig, gain_change
from ncma_torch.hw.sigmf_output import Output
from ncma_torch.kernels.native import PLAIN, active_kernels

Seconds = Annotated[float, Field(gt=0, le=1e7)]

_PLAIN_LEAD = 0.2  # Seconds. Plain PyTorch takes a third of that for a beacon on a fast core.


class CaptureConfig(StationKeys, CellSettings):
    folder: ClassVar[str] = "captures"

    seconds: Seconds
    format: WrittenFormat = "cf32_le"
    collection: bool = False
    live: bool = False
    list_size: ListSize = 1
    beacon_gain: Gain | None = None


class TransmitConfig(StationKeys, CellSettings):
    folder: ClassVar[str] = "transmissions"

    radio: str = "n210"
    user: str = "A"
    gain: Gain | None = None
    timing: Literal["beacon", "shared"] = "beacon"
    seconds: Seconds | None = None
    redundancy: Redundancy = 2.0


def capture(
    name: PathName, *, overwrite: bool = False, watch: Watch | None = None, **settings: Any
) -> Recorded:
    """Record `NAME.sigmf-data`. Ctrl-C, a full disk or a lost radio keep what had arrived.

    Args:
        name: the recording's path, without its suffix.
        overwrite: replace a recording that exists.
        watch: called as it records, with the seconds so far and the `Point` decoded, or None.
        **settings: keys of the config: `seconds`, `radio` (a rig's name or YAML file; by default
            the real `"n210-pair"`), `frequency`, `sample_rate`, `rx_gain`, `format`, `collection`
            for a file to each antenna, `live` to decode meanwhile, and `beacon_gain` to send
            beacons. `docs/radios.md` has the rest.

    Returns:
        The `recording`'s path, its `samples`, `gaps`, `lost_samples` and `clipped_samples`, the
            `live` point, and why it `stopped` early, if it did.

    Examples:
        >>> from ncma_torch.experiments import capture
        >>> recorded = capture("take", radio="simulated", seconds=0.01, seed=0)
        >>> recorded.samples, recorded.sample_rate, recorded.lost_samples
        (50000, 5000000.0, 0)
    """
    config = CaptureConfig.load(**settings)
    live = config.live or config.beacon_gain is not None
    if checked_list_size(config.list_size, config.frame_format().scheme.code) > 1 and not live:
        raise InputError("--list-size is for decoding; add --live, or give it to ncma decode")
    if config.beacon_gain is not None:
        require_explicit(config.frequency, config.beacon_gain)
    rig = config.rig(config)
    output = named_output(name, len(rig.channels), config.collection)
    with recording_claim(output, overwrite) as claim:
        check_room_for(output, rig, config.seconds, config.format)
        with (
            base_radio(rig, config, config.beacon_gain) as radio,
            BaseStation(radio, rig, config, config.format, config.list_size) as station,
        ):
            recorded = station.record(
                output.path, config.seconds, live, watch, place=claim.free_place
            )
    cycle = station.schedule.cycle / recorded.sample_rate
    enough = math.ceil(20 * cycle) / 10  # Two cycles, as the users sit out the first.
    if (
        rig.driver == "simulated"
        and config.seconds < enough
        and not (recorded.live and recorded.live.slots)
    ):
        recorded.notes.append(
            f"The simulated users send a burst every {cycle:.2g} s, so this recording may hold no "
            f"slot; give --seconds {enough:g} or more."
        )
    return recorded


def transmit_packets(
    file: PathName | None = None, *, watch: Callable[[float], object] = float, **settings: Any
) -> Transmission:
    """Send one user's file until it is through, or random packets for `seconds`.

    Args:
        file: what to send; None for random packets.
        watch: called as it runs, with the seconds so far.
        **settings: keys of the config: `frequency` and `gain`, which must be given, `radio` (a
            rig's name or YAML file; by default the real `"n210"`), `user`, `scheme`, `seconds`
            and `timing` (`"beacon"` or `"shared"`). `docs/radios.md` has the rest.

    Returns:
        The `slots` sent, what became of the `bursts`, the `missed_beacons`, and whether the file
            is `complete`.

    Examples:
        >>> from ncma_torch.experiments import transmit_packets
        >>> radio = dict(radio="simulated", frequency=2.585e9, gain=20, timing="shared")
        >>> transmit_packets(user="A", seconds=0.2, seed=0, **radio).bursts
        {'sent': 1, 'late': 0, 'underflow': 0, 'lost': 0}
    """
    config = TransmitConfig.load(**settings)
    require_explicit(config.frequency, config.gain)
    if file is None and config.seconds is None:
        raise InputError("name a file to send, or give --seconds of random packets")
    return run_user(config, [config.gain or 0.0], file, watch)


def run_user(
    config: TransmitConfig,
    gains: Sequence[float],
    file: PathName | None,
    watch: Callable[[float], object],
    exact: bool = False,
) -> Transmission:
    """``exact`` refuses a radio that does not take all the ``gains`` as they are."""
    sent = config.frame_format()
    scheme, rig, beacons = sent.scheme, config.rig(config), config.timing == "beacon"
    if config.user not in scheme.users:
        raise unknown_choice("user", config.user, scheme.users)
    if not beacons and rig.driver == "uhd" and not rig.shares_time:
        raise InputError(
            f"--timing shared needs a rig with a PPS, and {config.radio} has no such time_source"
        )
    slow = beacons and rig.driver == "uhd" and active_kernels() == PLAIN
    if slow and config.lead_seconds < _PLAIN_LEAD:
        warnings.warn(
            "Without the C kernels, finding a beacon can take longer than the lead of "
            f"{config.lead_seconds:g} s, and then every burst is late; give all radios "
            f"--lead-seconds {_PLAIN_LEAD:g} or more.",
            stacklevel=3,
        )
    user, outbox = scheme.users.index(config.user), None
    if file is not None:
        sizes = sent.message_packets[user], sent.payload_bytes
        outbox = Outbox(SentFile(Path(file), scheme, user, *sizes), config.redundancy)
    with user_radio(rig, config, gains[0], beacons) as radio:
        if exact:
            _try_gains(radio, gains)
        uplink = Uplink(radio, rig, config, user, gains, outbox)
        uplink.report.notes = list(radio.tuning.notes)
        try:
            uplink.run(beacons, config.seconds or math.inf, watch)
        except KeyboardInterrupt as interrupt:
            uplink.report.stopped, uplink.report._interrupt = "interrupted", interrupt
        except RadioError as error:
            uplink.report.stopped = str(error)
        uplink.report.tx_gain_db = radio.tuning.tx_gain
    return uplink.report


def _try_gains(radio: Radio, gains: Sequence[float]) -> None:
    """The base station stores the config's gains, and cannot know what a user's radio took."""
    for gain in [*dict.fromkeys(gains), gains[0]]:
        radio.set_tx_gain(gain)
        if change := gain_change("transmit", gain, radio.tuning.tx_gain):
            raise RadioError(
                f"the radio took {change}, which the recordings would misstate; give the "
                "experiment gains within the board's range and on its steps"
            )


def require_explicit(frequency: float | None, *gains: object) -> None:
    if frequency is None or None in gains:
        raise InputError(
            "nothing is transmitted on defaults: give --frequency and the gain. On the air that "
            "needs a licence; otherwise use cables and attenuators"
        )


def check_room_for(output: Output, rig: Rig, seconds: float, format: str) -> None:
    width = output.channels * sample_bytes(format)
    check_room(output.datas[0], round(seconds * rig.sample_rate) * width)
