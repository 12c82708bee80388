"""Bringing USRPs into step and onto their frequency.

UHD clips a gain to the board's range and rounds it to a step, so every gain is read back. Another
gain than the one asked for gives a note, but a transmit gain over 0.5 dB too high is refused.

Radios that share their time set it on a PPS edge, to the host's next whole second. A PPS more than
0.4 s from that second is refused, since hosts could then number the edge differently.
"""

import time
from collections.abc import Callable
from typing import Any

from ncma_torch.hw.radio import RadioError, Rig, Tuning, gain_change

_TUNE_DELAY = 0.1
_PATIENCE = 2.0  # Seconds to wait for a lock or for a PPS edge.
_WIRE_BYTES = 4
_OWN = ("internal", "none")  # An N210 knows its own time source only as "none", an X310 never.
_LOUDER_DB = 0.5  # What rounding to a step of gain can add.
_PPS_PHASE = 0.4  # Hosts within this of an edge, and within 0.2 s of each other, name it alike.


def lock_references(usrp: Any, rig: Rig) -> None:
    boards = usrp.get_num_mboards()
    if max(len(rig.clock_source), len(rig.time_source)) > boards:
        raise RadioError(f"the rig names sources for more than the {boards} board(s) at {rig.args}")
    if boards > 1 and not rig.shares_time and rig.time_source[1:] != ("mimo",) * (boards - 1):
        raise RadioError("several boards need a time_source: mimo on the slave, or external on all")
    for key, sources in ("clock_source", rig.clock_source), ("time_source", rig.time_source):
        for board, source in enumerate(sources):
            if source is not None:
                _set_source(usrp, key, source, board)
    for board, source in enumerate(rig.clock_source):
        if source not in (None, *_OWN):
            _lock(usrp, "mboard", "mimo_locked" if source == "mimo" else "ref_locked", board)


def _set_source(usrp: Any, key: str, source: str, board: int) -> None:
    offered = getattr(usrp, f"get_{key}s")(board)
    names = [name for name in (source, *_OWN * (source in _OWN)) if name in offered]
    if not names:
        known = ", ".join(name for name in offered if name.isalpha())
        raise RadioError(f"board {board} has no {key} {source}; choose from {known}")
    getattr(usrp, f"set_{key}")(names[0], board)


def set_time(uhd: Any, usrp: Any, rig: Rig) -> None:
    boards = usrp.get_num_mboards()
    masters = [b for b in range(boards) if rig.time_source[b : b + 1] != ("mimo",)]
    if rig.shares_time:
        last = usrp.get_time_last_pps(0).get_real_secs()
        _until(lambda: usrp.get_time_last_pps(0).get_real_secs() != last, "no PPS pulse arrives")
        second = round(time.time()) + 1
        for board in masters:
            usrp.set_time_next_pps(uhd.types.TimeSpec(float(second)), board)
        time.sleep(1.1)
        if abs(phase := time.time() - usrp.get_time_now(0).get_real_secs()) > _PPS_PHASE:
            raise RadioError(
                f"the PPS comes {abs(phase):.2f} s from this host's whole second, so hosts could "
                "set times a second apart; take the PPS from GPS and set the hosts by NTP, restart "
                "the PPS source, or follow the beacon with a rig that has no time_source"
            )
    else:
        usrp.set_time_now(uhd.types.TimeSpec(0.0), 0)
        time.sleep(0.1)
    if boards > 1:
        _until(usrp.get_time_synchronized, "the boards do not agree on the time")


def _sides(rig: Rig, tx_gain: float | None) -> dict[str, tuple[int, ...]]:
    return {"rx": rig.channels} | ({} if tx_gain is None else {"tx": rig.tx_channels})


def set_channels(uhd: Any, usrp: Any, rig: Rig, tx_gain: float | None) -> None:
    """Set up for receiving and, with a ``tx_gain``, for sending. Setters are called for each
    channel, since by default some act on all and some on the first alone."""
    sides = _sides(rig, tx_gain)
    each = [(side, channel) for side, channels in sides.items() for channel in channels]
    for side, channels in sides.items():
        if rig.subdev is not None:
            getattr(usrp, f"set_{side}_subdev_spec")(uhd.usrp.SubdevSpec(rig.subdev))
        if max(channels) >= (count := getattr(usrp, f"get_{side}_num_channels")()):
            raise RadioError(f"the rig names {side} channel {max(channels)}, of only {count}")
    for side, channel in each:
        getattr(usrp, f"set_{side}_rate")(rig.sample_rate, channel)
        getattr(usrp, f"set_{side}_gain")(rig.rx_gain if side == "rx" else tx_gain, channel)
        getattr(usrp, f"set_{side}_antenna")(
            rig.antenna if side == "rx" else rig.tx_antenna, channel
        )


def tune(uhd: Any, usrp: Any, rig: Rig, tx_gain: float | None) -> Tuning:
    sides = _sides(rig, tx_gain)
    each = [(side, channel) for side, channels in sides.items() for channel in channels]
    rate, *others = (getattr(usrp, f"get_{side}_rate")(channel) for side, channel in each)
    if any(abs(other / rate - 1) > 1e-9 for other in others):
        raise RadioError(
            f"the channels took different sample rates, {[rate, *others]}; choose another"
        )
    if rig.link_rate is not None and rate * len(rig.channels) * _WIRE_BYTES > rig.link_rate:
        raise RadioError(
            f"{len(rig.channels)} channel(s) at {rate / 1e6:g} MS/s need more than the link's "
            f"{rig.link_rate / 1e6:g} MB/s; lower --sample-rate"
        )

    # Tuning all channels at one instant makes the phase between them repeatable.
    usrp.set_command_time(usrp.get_time_now(0) + uhd.types.TimeSpec(_TUNE_DELAY))
    for side, channel in each:
        getattr(usrp, f"set_{side}_freq")(
            uhd.types.TuneRequest(rig.frequency, rig.lo_offset), channel
        )
    usrp.clear_command_time()
    time.sleep(1.1 * _TUNE_DELAY)
    for side, channel in each:
        _lock(usrp, side, "lo_locked", channel)
        taken = getattr(usrp, f"get_{side}_freq")(channel)
        if abs(taken - rig.frequency) > rate / 1000:
            raise RadioError(
                f"{side} channel {channel} tuned to {taken:.10g} Hz, not {rig.frequency:.10g}; "
                "check its range"
            )

    rx_gain = tuple(usrp.get_rx_gain(channel) for channel in rig.channels)
    gains = [("receive", rig.rx_gain, gain) for gain in dict.fromkeys(rx_gain)]
    sent = None
    if tx_gain is not None:
        gains.append(("transmit", tx_gain, sent := taken_tx_gain(usrp, rig, tx_gain)))
    notes = [f"The radio took {change}." for gain in gains if (change := gain_change(*gain))]
    if abs(rate / rig.sample_rate - 1) > 1e-6:
        notes.append(f"The radio took {rate:.10g} samples a second, not {rig.sample_rate:.10g}.")
    if (factor := round(usrp.get_master_clock_rate(0) / rate)) > 1 and factor % 2:
        notes.append(f"The decimation, {factor}, is odd, so the band's edges droop.")
    return Tuning(
        hardware=usrp.get_mboard_name(0),
        sample_rate=rate,
        frequency=usrp.get_rx_freq(rig.channels[0]),
        rx_gain=rx_gain,
        tx_gain=sent,
        notes=tuple(notes),
    )


def taken_tx_gain(usrp: Any, rig: Rig, asked: float) -> float:
    taken = usrp.get_tx_gain(rig.tx_channels[0])
    if taken > asked + _LOUDER_DB:
        raise RadioError(
            f"the radio took {gain_change('transmit', asked, taken)}, and would send louder than "
            f"asked; give at least {taken:g}, and use an attenuator for less"
        )
    return taken


def _lock(usrp: Any, part: str, sensor: str, number: int) -> None:
    if sensor in getattr(usrp, f"get_{part}_sensor_names")(number):  # Not every board has each.
        read = getattr(usrp, f"get_{part}_sensor")
        _until(lambda: read(sensor, number).to_bool(), f"{sensor} stays false on {part} {number}")


def _until(condition: Callable[[], bool], fault: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise RadioError(f"{fault}; check the cables and the reference")
        time.sleep(0.01)
