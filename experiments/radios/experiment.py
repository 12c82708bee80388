"""The paper's experiment: a user's gain goes up in steps, and each is recorded with its truth."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import torch
from pydantic import Field, model_validator

from ncma_torch.coding.list_decoding import checked_list_size
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.radios.base_station import BaseStation, Recorded, Watch
from ncma_torch.experiments.radios.beacon import FINISHED
from ncma_torch.experiments.radios.on_air import (
    TransmitConfig,
    check_room_for,
    require_explicit,
    run_user,
)
from ncma_torch.experiments.radios.rigs import CellSettings, Gain, Station, StationKeys
from ncma_torch.experiments.radios.stations import base_radio
from ncma_torch.experiments.radios.uplink import Transmission, random_payloads
from ncma_torch.experiments.recordings.destination import named_output, recording_claim
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.values import Listed, ListSize, WrittenFormat
from ncma_torch.experiments.sources import truth
from ncma_torch.experiments.sources.scanning import scan
from ncma_torch.hw import open_recording
from ncma_torch.hw.radio import RadioError, listen
from ncma_torch.hw.recorder import Recorder

_SETTLING_CYCLES = 4  # For the users to find the beacon, and to change their gain.


class UserStation(Station):
    radio: str = "n210"
    gain: Annotated[tuple[Gain, ...], Listed, Field(min_length=1, max_length=1000)] | None = None


class ExperimentConfig(StationKeys, CellSettings):
    """The top level is the base station. A user's ``gain`` is one value, or one for each point."""

    folder: ClassVar[str] = "experiments"

    stations: dict[str, UserStation]
    beacon_gain: Gain | None = None
    slots: Annotated[int, Field(ge=1, le=10**7)] = 1000
    start_seconds: Annotated[float, Field(ge=0, le=600)] = 5.0
    format: WrittenFormat = "ci16_le"
    collection: bool = False
    list_size: ListSize = 1

    @model_validator(mode="after")
    def _complete(self) -> Self:
        checked_list_size(self.list_size, self.frame_format().scheme.code)
        names = self.scheme.users
        if sorted(self.stations) != list(names):
            raise InputError(f"stations must list {', '.join(names)}, got {list(self.stations)}")
        if len({len(station.gain or [0]) for station in self.stations.values()} - {1}) > 1:
            raise InputError("the lists of gains must have one length, that of the points")
        return self

    def gains(self) -> list[tuple[float, ...]]:
        """Each user's, at each point."""
        steps = [self.stations[user].gain for user in sorted(self.stations)]
        require_explicit(self.frequency, self.beacon_gain, *steps)
        points = max(len(gains or ()) for gains in steps)
        return [gains * (points // len(gains)) for gains in steps if gains]


def capture_experiment(
    folder: PathName,
    config: PathName,
    *,
    overwrite: bool = False,
    watch: Watch | None = None,
    **settings: Any,
) -> list[Recorded]:
    """The base station's part. It leaves `FOLDER/point-000` and so on, each with its truth.

    Args:
        folder: for the recordings.
        config: an experiment's YAML file, or the name of a shipped one. `"rehearsal"` runs on
            simulated radios.
        overwrite: replace recordings that exist.
        watch: called as it records, with the seconds so far and the `Point` decoded from them.
        **settings: keys of the config, which go on top of the file's: `radio`, `frequency`,
            `beacon_gain`, `stations` (each user's radio and gains) and `slots`, which is rounded
            up to whole cycles. `docs/radios.md` has the rest.

    Returns:
        For each point that was begun, what `capture` returns.

    Examples:
        >>> from ncma_torch.experiments import capture_experiment
        >>> users = {user: {"radio": "simulated", "gain": 30} for user in "ABC"}
        >>> (point,) = capture_experiment("run", "rehearsal", stations=users, slots=1, seed=0)
        >>> point.recording.name, point.stopped
        ('point-000.sigmf-meta', None)
    """
    chosen = ExperimentConfig.load(config, **settings)
    gains, rig, recorded = chosen.gains(), chosen.rig(chosen), []
    names = [Path(folder) / f"point-{point:03d}" for point in range(len(gains[0]))]
    outputs = [named_output(name, len(rig.channels), chosen.collection) for name in names]
    with contextlib.ExitStack() as stack:
        claims = [stack.enter_context(recording_claim(each, overwrite)) for each in outputs]
        radio = stack.enter_context(base_radio(rig, chosen, chosen.beacon_gain, gains))
        station = BaseStation(radio, rig, chosen, chosen.format, chosen.list_size)
        schedule, rate = stack.enter_context(station).schedule, radio.tuning.sample_rate
        seconds = -(-chosen.slots // schedule.slots) * schedule.cycle / rate
        check_room_for(outputs[0], rig, seconds * len(outputs), chosen.format)
        station.callback(_finish, station)
        ready = radio.now() + round(chosen.start_seconds * rate)
        for station.point, (output, claim) in enumerate(zip(outputs, claims, strict=True)):
            first = (max(radio.now(), ready) // schedule.cycle + _SETTLING_CYCLES) * schedule.cycle
            own = {"tx_gain_db": [steps[station.point] for steps in gains]}
            recorded.append(
                station.record(output.path, seconds, True, watch, first, claim.free_place, **own)
            )
            if recorded[-1].samples and station.recorder is not None:
                _write_truth(
                    station, station.recorder, output.path.with_suffix(truth.SUFFIX), claim
                )
            if recorded[-1].stopped:
                break
    return recorded


def _finish(station: BaseStation) -> None:
    """Let the users hear that it is over."""
    station.point = FINISHED
    with contextlib.suppress(RadioError):
        listen(station.radio, station.radio.now() + _SETTLING_CYCLES * station.schedule.cycle, 1)


def transmit_experiment(
    config: PathName, user: str, *, watch: Callable[[float], object] = float, **settings: Any
) -> Transmission:
    """One user's part: it follows the beacon from point to point, until the last.

    Run it on each user's host, with the config that the base station gives `capture_experiment`.

    Args:
        config: an experiment's YAML file, or the name of a shipped one.
        user: which of its `stations` this is, such as `"A"`.
        watch: called as it runs, with the seconds so far.
        **settings: keys of the config, which go on top of the file's, as for `capture_experiment`.
            See `docs/radios.md`.

    Returns:
        What became of the bursts, as from `transmit_packets`.

    Examples:
        A simulated user needs no call of its own, and says so.

        >>> from ncma_torch import InputError
        >>> from ncma_torch.experiments import transmit_experiment
        >>> try:
        ...     transmit_experiment("rehearsal", "A")
        ... except InputError as error:
        ...     print(error)
        ncma capture --experiment runs simulated users by itself
    """
    chosen = ExperimentConfig.load(config, **settings)
    if user not in chosen.stations:
        raise unknown_choice("user", user, chosen.stations)
    own = chosen.stations[user].model_dump(exclude={"gain"})
    if own["radio"] == "simulated":
        raise InputError("ncma capture --experiment runs simulated users by itself")
    single = TransmitConfig(**chosen.only(CellSettings), **own, user=user)
    gains = chosen.gains()[sorted(chosen.stations).index(user)]
    return run_user(single, gains, None, watch, exact=True)


def _write_truth(station: BaseStation, recorder: Recorder, path: Path, claim: Claim) -> None:
    """Every slot of the schedule that was recorded whole, with what the seed puts in it."""
    schedule, cell, recording = station.schedule, station.cell, open_recording(recorder.meta)
    layout, last = station.sent.layout, recorder.first + recorder.samples + recorder.lost
    cycles = torch.arange(recorder.first // schedule.cycle, last // schedule.cycle + 1)
    due = (
        cycles[:, None] * schedule.cycle
        + schedule.lead
        + schedule.period * torch.arange(schedule.slots)
    ) - recorder.first
    in_file, in_stream = torch.tensor(recorder.captures).T.contiguous()

    # The radios' pipelines delay every slot alike, so the first ones found show by how much.
    found = [s.start for s in itertools.islice(scan(recording, layout, station.sent.users), 4)]
    if found:
        starts = torch.cat(found)
        run = torch.searchsorted(in_file, starts, right=True).clamp(min=1) - 1
        late = (
            starts + (in_stream - in_file)[run] + recorder.first
        ) % schedule.cycle - schedule.lead
        due = (
            due + ((late + schedule.period // 2) % schedule.period - schedule.period // 2).median()
        )
    run = torch.searchsorted(in_stream, due, right=True).clamp(min=1) - 1
    starts, ends = (
        due - (in_stream - in_file)[run],
        torch.tensor([end for _, end in recording.segments]),
    )
    whole = (due >= 0) & (starts + layout.length <= ends[run.clamp(max=len(ends) - 1)])

    dtype = truth.truth_dtype(*random_payloads(cell, 0, 0).shape[1:])
    with truth.writing_truth(path, int(whole.sum()), dtype, claim) as file:
        for cycle, places, kept in zip(cycles.tolist(), starts, whole, strict=True):
            payload = random_payloads(cell, cycle % (1 << 32), schedule.slots)
            file.write(truth.truth_records(places[kept], payload[kept]).tobytes())
