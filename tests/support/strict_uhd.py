"""A stand-in for the ``uhd`` module. It has only what we use, and asserts how UHD must be used.

``make uhd-check`` holds its names and signatures against the real module. Time is simulated,
and a stream counts it in ticks of the master clock.
"""

import enum
from types import SimpleNamespace

import numpy as np


class _Enum(enum.Enum):
    def __bool__(self):
        return True  # Even for "none".


RXMetadataErrorCode = _Enum("Code", "none timeout late broken_chain overflow alignment bad_packet")
TXMetadataEventCode = _Enum("Event", "burst_ack underflow seq_error time_error underflow_in_packet")
StreamMode = _Enum("Mode", "start_cont stop_cont")

# The highest gain and its step, from 0 dB. The N210 and the X310 have SBX boards.
_GAINS = {("B210", "rx"): (76, 1), ("B210", "tx"): (89.75, 0.25)}
_SBX_GAINS = 31.5, 0.5
_SOURCES = {
    ("N210r4", "clock"): "internal external mimo",
    ("N210r4", "time"): "none external _external_ mimo",
    ("B210", "clock"): "internal external gpsdo",
    ("B210", "time"): "none internal external gpsdo",
    ("X310", "clock"): "internal external gpsdo",
    ("X310", "time"): "internal external gpsdo",
}


class TimeSpec:
    def __init__(self, seconds):
        assert type(seconds) is float
        self._seconds = seconds

    @staticmethod
    def from_ticks(ticks, rate):
        assert type(ticks) is int
        return TimeSpec(ticks / rate)

    def to_ticks(self, rate):
        return round(self._seconds * rate)

    def get_real_secs(self):
        return self._seconds

    def __add__(self, other):
        return TimeSpec(self._seconds + other._seconds)

    def __eq__(self, other):
        raise AssertionError("TimeSpecs do not compare before UHD 4.7")


class _Fields:
    """Only the declared fields can be set, each to its own type."""

    def __setattr__(self, name, value):
        assert type(value) is type(getattr(type(self), name)), f"{name} = {value!r}"
        vars(self)[name] = value


class _ReadOnly:
    def __setattr__(self, name, value):
        raise AttributeError(name)


class DeviceAddr:
    def __init__(self, text):
        self._text = text


class SubdevSpec(DeviceAddr):
    pass


class TuneRequest:
    def __init__(self, frequency, lo_offset):
        self._frequency = frequency


class StreamArgs(_Fields):
    channels, args = [], DeviceAddr("")

    def __init__(self, cpu_format, otw_format):
        assert (cpu_format, otw_format) == ("fc32", "sc16")


class StreamCMD(_Fields):
    stream_now, time_spec = True, TimeSpec(0.0)

    def __init__(self, mode):
        vars(self)["_mode"] = mode


class TXMetadata(_Fields):
    has_time_spec = start_of_burst = end_of_burst = False
    time_spec = TimeSpec(0.0)


class RXMetadata(_ReadOnly):
    error_code, end_of_burst, out_of_sequence, time_spec = (
        RXMetadataErrorCode.none,
        False,
        False,
        None,
    )

    def strerror(self):
        return self.error_code.name


class TXAsyncMetadata(_ReadOnly):
    event_code = None


class SensorValue:
    def __init__(self, value):
        self._value = value

    def to_bool(self):
        return self._value


def _check_buffer(buffer, channels):
    assert buffer.dtype == np.complex64 and buffer.flags.c_contiguous and buffer.flags.writeable
    assert buffer.ndim == 2 and len(buffer) == channels


class RXStreamer:
    def __init__(self, bench, channels):
        self._bench, self._channels, self._next, self._pending = bench, channels, None, 0

    def issue_stream_cmd(self, command):
        bench = self._bench
        if command._mode == StreamMode.stop_cont:
            self._next, self._pending = None, 3
            return
        assert self._next is None and not self._pending, "stop and drain before starting again"
        if command.stream_now and len(self._channels) > 1:
            raise RuntimeError("stream now on multiple channels")
        bench.check_ready("rx", self._channels)
        self._next, self._idle = command.time_spec.to_ticks(bench.master), False
        self._late = self._next < bench.master_ticks()

    def recv(self, buffer, metadata, timeout):
        bench, codes, fields = self._bench, RXMetadataErrorCode, vars(metadata)
        _check_buffer(buffer, len(self._channels))
        if self._pending:  # Stale samples, with an overflow that shows only now.
            self._pending -= 1
            fields.update(error_code=codes.overflow if self._pending == 1 else codes.none)
            fields.update(time_spec=TimeSpec(0.0))
            return 0 if self._pending == 1 else 1
        idle = self._next is None or self._idle
        if idle or self._next - bench.master_ticks() > timeout * bench.master:
            bench.sleep(timeout)
            bench.early_timeouts += not idle
            fields.update(error_code=codes.timeout)
            return 0
        fault, amount = ("late", 0) if self._late else next(bench.rx_faults, ("short", 1 << 30))
        if fault == "unplugged":
            raise RuntimeError("EnvironmentError: IOError: socket closed")
        if fault != "short":
            # A B210 or an X310 restarts by itself, at any tick. An N210 does not.
            self._next = None if fault == "late" else self._next + round(amount * bench.decimation)
            self._idle = fault == "overflow" and bench.kind == "N210r4"
            code = codes.overflow if fault == "dropped" else codes[fault]
            fields.update(error_code=code, out_of_sequence=fault == "dropped")
            return 0
        count = min(amount, buffer.shape[1])
        first = (self._next + bench.decimation // 2) // bench.decimation
        buffer[:, :count] = bench.signal(first, count)[self._channels]
        fields.update(
            error_code=codes.none, time_spec=TimeSpec.from_ticks(self._next, bench.master)
        )
        self._next += count * bench.decimation
        bench.sleep(max(self._next - bench.master_ticks(), 0) / bench.master)
        return count


class TXStreamer:
    def __init__(self, bench, channels):
        self._bench, self._channels, self._parts, self._events = bench, channels, None, []

    def send(self, buffer, metadata, timeout):
        bench, first = self._bench, self._parts is None
        _check_buffer(buffer, len(self._channels))
        assert abs(buffer.view(np.float32)).max(initial=0) <= 1
        assert metadata.start_of_burst == first and (metadata.has_time_spec or not first)
        bench.check_ready("tx", self._channels)
        count = min(buffer.shape[1], next(bench.tx_room, 1 << 30))
        if first and count:
            self._parts, self._time = [], metadata.time_spec.to_ticks(bench.rate)
            self._taken = 0
            assert timeout * bench.rate >= self._time - bench.ticks(), "cover the lead time"
        if count:
            part, timed = buffer[:, :count].copy(), metadata.has_time_spec
            assert not timed or metadata.time_spec.to_ticks(bench.rate) == self._time + self._taken
            if bench.kind == "X310" and (stall := next(bench.underflows, 0)):
                # Whatever the policy, it drops what is stamped and late, and delays the rest.
                self._events.append("underflow")
                part = np.pad(part[:, stall if timed else 0 :], ((0, 0), (stall, 0)))
            self._parts.append(part)
            self._taken += count
        if metadata.end_of_burst and count == buffer.shape[1]:
            burst, self._parts = np.hstack(self._parts), None
            event = "time_error" if self._time < bench.ticks() else next(bench.tx_faults, None)
            self._events += [event] * bool(event) + ["burst_ack"] * len(self._channels)
            self._events = [] if event == "silence" else self._events
            cut = 16 * (bench.kind == "N210r4")  # What is still in its interpolators.
            bench.bursts.append((self._time, burst[:, : max(burst.shape[1] - cut, 0)]))
            bench.sleep(max(self._time + burst.shape[1] - bench.ticks(), 0) / bench.rate)
        return count

    def recv_async_msg(self, metadata, timeout):
        if self._events:
            vars(metadata)["event_code"] = TXMetadataEventCode[self._events.pop(0)]
        return metadata.event_code is not None


class MultiUSRP:
    def __init__(self, bench, args):
        if bench.absent:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address")
        self._bench, self._command_time = bench, None
        bench.opened, bench.boards = args, 2 if "addr1" in args else 1
        bench.keys = dict(pair.split("=") for pair in args.split(",") if pair)
        bench.master = float(bench.keys.get("master_clock_rate", 16e6 if "b200" in args else 100e6))
        bench.kind = "B210" if "b200" in args else "X310" if bench.master == 200e6 else "N210r4"

    def get_num_mboards(self):
        return self._bench.boards

    def get_mboard_name(self, mboard):
        return self._bench.kind

    def get_master_clock_rate(self, mboard):
        return self._bench.master

    def set_clock_source(self, source, mboard):
        assert source != "mimo" or mboard == 1, "only the slave takes the MIMO cable's clock"
        self._choose("clock", source, mboard)

    def set_time_source(self, source, mboard):
        assert source != "mimo" or mboard == 1, "only the slave takes the MIMO cable's time"
        self._choose("time", source, mboard)

    def get_clock_sources(self, mboard):
        return _SOURCES[self._bench.kind, "clock"].split()

    def get_time_sources(self, mboard):
        return _SOURCES[self._bench.kind, "time"].split()

    def _choose(self, what, source, mboard):
        if source not in _SOURCES[self._bench.kind, what].split():
            raise RuntimeError(f"AssertionError: {source} is not a valid {what} source")
        self._bench.state[what, mboard] = source

    def get_mboard_sensor_names(self, mboard):
        return ["mimo_locked", "ref_locked"]

    def get_mboard_sensor(self, name, mboard):
        return self._bench.sensor(name, mboard)

    def get_time_now(self, mboard):
        return TimeSpec(self._bench.clock + self._bench.zero)

    def get_time_last_pps(self, mboard):
        return TimeSpec(float(self._bench.pps * int(self._bench.clock)))

    def set_time_now(self, time_spec, mboard):
        assert mboard == 0
        self._bench.set_time(time_spec._seconds, self._bench.clock)

    def set_time_next_pps(self, time_spec, mboard):
        assert self._bench.clock % 1 < 0.5, "set the time just after an edge"
        self._bench.set_time(time_spec._seconds, int(self._bench.clock) + 1)

    def get_time_synchronized(self):
        self._bench.checked.add("synchronized")
        return self._bench.clock >= self._bench.time_set + 0.099

    def set_command_time(self, time_spec):
        assert time_spec._seconds > self.get_time_now(0)._seconds, "a late command runs at once"
        self._command_time = time_spec._seconds

    def clear_command_time(self):
        self._command_time = None


def _add_side(side):
    def setter(key):
        def set_value(self, value, chan):
            assert self._command_time is None, "clear the command time after tuning"
            self._bench.state[side, key, chan] = value
            if key == "rate":
                self._bench.choose_clock(8 * value)

        return set_value

    def get_gain(self, chan):
        """Clipped and rounded, without a word."""
        most, step = _GAINS.get((self._bench.kind, side), _SBX_GAINS)
        return float(np.clip(round(self._bench.state[side, "gain", chan] / step) * step, 0, most))

    def set_freq(self, request, chan):
        assert self._command_time is not None, "tune with a timed command"
        self._bench.state[side, "freq", chan] = min(request._frequency + 0.25, 4.4e9)
        self._bench.tuned.add(self._command_time)

    def get_sensor(self, name, chan):
        assert self.get_time_now(0)._seconds >= max(self._bench.tuned), "wait for the tuning"
        assert self._bench.has_lo
        return self._bench.sensor(name, (side, chan))

    def get_stream(self, args):
        assert side not in self._bench.streams, "make one streamer and reuse it"
        self._bench.streams[side] = args
        self._bench.choose_clock(8 / len(args.channels) * self._bench.rate)
        if (
            "b200" in self._bench.opened
            and len({len(a.channels) for a in self._bench.streams.values()}) > 1
        ):
            raise RuntimeError("2 RX 1 TX and 1 RX 2 TX configurations not possible")
        return (RXStreamer if side == "rx" else TXStreamer)(self._bench, args.channels)

    methods = {
        "set_{}_rate": setter("rate"),
        "set_{}_gain": setter("gain"),
        "set_{}_antenna": setter("antenna"),
        "set_{}_freq": set_freq,
        "set_{}_subdev_spec": lambda self, spec: self._bench.state.update(
            {(side, "subdev"): spec._text}
        ),
        "get_{}_num_channels": lambda self: (
            2 if (side, "subdev") in self._bench.state else self._bench.boards
        ),
        "get_{}_rate": lambda self, chan: self._bench.rate,
        "get_{}_gain": get_gain,
        "get_{}_freq": lambda self, chan: self._bench.state[side, "freq", chan],
        "get_{}_sensor_names": lambda self, chan: ["lo_locked"] * self._bench.has_lo,
        "get_{}_sensor": get_sensor,
        "get_{}_stream": get_stream,
    }
    for name, method in methods.items():
        setattr(MultiUSRP, name.format(side), method)


_add_side("rx")
_add_side("tx")

TYPES = (
    "RXMetadataErrorCode TXMetadataEventCode StreamMode TimeSpec DeviceAddr TuneRequest StreamCMD "
    "TXMetadata RXMetadata TXAsyncMetadata SensorValue"
)
USRP = "MultiUSRP StreamArgs SubdevSpec RXStreamer TXStreamer"


def module(bench):
    types, usrp = ({name: globals()[name] for name in names.split()} for names in (TYPES, USRP))
    usrp["MultiUSRP"] = lambda args: MultiUSRP(bench, args)
    return SimpleNamespace(types=SimpleNamespace(**types), usrp=SimpleNamespace(**usrp))
