"""A USRP behind the :class:`Radio` interface, through UHD's Python API.

After an overrun a B210 or X310 restarts its stream by itself, perhaps between two samples. The gap
is rounded to whole samples, and the error does not add up. An N210 goes idle, and is started again
50 ms later. Every part of a burst carries its own time, so an underflow loses samples but never
shifts them into other slots.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ncma_torch.hw.radio import Block, Delivery, RadioError, Rig
from ncma_torch.hw.uhd_module import import_uhd
from ncma_torch.hw.usrp_setup import lock_references, set_channels, set_time, taken_tx_gain, tune

_BLOCK = 1 << 14
_TIMEOUT = 0.2  # Seconds, for each packet.
_RESTART = 0.05
_MOST_FAULTS = 10  # In a row, with no samples between them.
_MOST_OVERFLOWS = 1000  # Likewise.
_IDLE_AFTER_OVERRUN = ("N200", "N210", "USRP2")
_TAIL = 64  # Zeros that push the end of a burst through the interpolators.


class Usrp:
    """Without a ``tx_gain``, nothing can be sent."""

    def __init__(self, rig: Rig, tx_gain: float | None = None) -> None:
        self._uhd = uhd = import_uhd()
        self._rig, self._wait, self._closed = rig, 0.0, False
        with _reported(f"cannot set up the radio at {rig.args!r}"):
            self._usrp = uhd.usrp.MultiUSRP(rig.args)
            lock_references(self._usrp, rig)
            set_channels(uhd, self._usrp, rig, tx_gain)
            self._rx = self._usrp.get_rx_stream(self._stream_args(rig.channels, ""))
            # By default the rest of a burst would go out shifted after an underflow.
            arguments = self._stream_args(rig.tx_channels, "underflow_policy=next_burst")
            self._tx: Any = None if tx_gain is None else self._usrp.get_tx_stream(arguments)
            # Only now: a new rate or streamer can change a B210's clock, which rescales its time.
            set_time(uhd, self._usrp, rig)
            self.tuning = tune(uhd, self._usrp, rig, tx_gain)
            master = self._usrp.get_master_clock_rate(0)
        self._decimation = max(round(master / self.tuning.sample_rate), 1)
        self._next_tick: int | None = None

    def now(self) -> int:
        with _reported():
            return self._usrp.get_time_now(0).to_ticks(self.tuning.sample_rate)

    def start(self, time: int) -> None:
        command = self._uhd.types.StreamCMD(self._uhd.types.StreamMode.start_cont)
        command.stream_now, command.time_spec = False, self._time_spec(time)
        self._wait = max(time - self.now(), 0) / self.tuning.sample_rate
        with _reported():
            self._rx.issue_stream_cmd(command)

    def receive(self) -> Block:
        codes, faults, overflows = self._uhd.types.RXMetadataErrorCode, 0, 0
        while faults < _MOST_FAULTS and overflows < _MOST_OVERFLOWS:
            samples, metadata = self._recv(self._wait + _TIMEOUT)
            code, self._wait = metadata.error_code, 0.0
            if code == codes.none and samples.size:
                return Block(self._place(metadata.time_spec, samples.shape[1]), samples)
            # Whatever was lost, the next time shows the gap.
            overflows += code == codes.overflow
            faults += code != codes.overflow
            overrun = code == codes.overflow and not metadata.out_of_sequence
            if (
                code in (codes.late, codes.broken_chain)
                or (overrun and self.tuning.hardware.startswith(_IDLE_AFTER_OVERRUN))
                or (code == codes.timeout and faults > 1)  # An overrun's report can be lost.
            ):
                self.stop()
                delay = max(faults, 1) * _RESTART
                self.start(self.now() + round(delay * self.tuning.sample_rate))
        raise RadioError(f"the radio has stopped sending samples ({metadata.strerror()})")

    def stop(self) -> None:
        with _reported():
            self._rx.issue_stream_cmd(
                self._uhd.types.StreamCMD(self._uhd.types.StreamMode.stop_cont)
            )
        for _ in range(_MOST_OVERFLOWS):  # What is on its way would be taken for the next stream.
            metadata = self._recv(0.01)[1]
            code, codes = metadata.error_code, self._uhd.types.RXMetadataErrorCode
            if code == codes.timeout or (code == codes.none and metadata.end_of_burst):
                break

    def send(self, samples: np.ndarray, time: int) -> Delivery:
        if self._tx is None or self._closed:
            raise RadioError("this radio is not open for transmitting")
        samples = np.pad(samples, (0, _TAIL))
        burst = np.zeros((len(self._rig.tx_channels), len(samples)), np.complex64)
        burst[0].real, burst[0].imag = samples.real.clip(-1, 1), samples.imag.clip(-1, 1)
        rate, metadata = self.tuning.sample_rate, self._uhd.types.TXMetadata()
        patience = max(time + len(samples) - self.now(), 0) / rate + _TIMEOUT
        metadata.has_time_spec, done, stalls = True, 0, 0
        with _reported():
            while self._event(0.0) is not None:  # Those of earlier bursts.
                pass
            try:
                while done < len(samples) and stalls < _MOST_FAULTS:
                    # An X310 ignores the policy. It drops late samples only if they have a time.
                    if done and (failure := self._failure(self._event(0.0))):
                        return failure
                    part = np.ascontiguousarray(burst[:, done : done + 16 * _BLOCK])
                    metadata.start_of_burst = not done
                    metadata.time_spec = self._time_spec(time + done)
                    count = self._tx.send(part, metadata, patience)
                    done, stalls = done + count, 0 if count else stalls + 1
            finally:  # Also on Ctrl-C: an open burst would leave the transmitter on.
                metadata.start_of_burst = metadata.has_time_spec = False
                metadata.end_of_burst = True
                self._tx.send(np.zeros((len(burst), 0), np.complex64), metadata, patience)
            if done < len(samples):
                raise RadioError("the radio has stopped taking samples")
            return self._delivery(patience)

    def set_tx_gain(self, gain: float) -> None:
        with _reported():
            for channel in self._rig.tx_channels:
                self._usrp.set_tx_gain(gain, channel)
            self.tuning = replace(self.tuning, tx_gain=taken_tx_gain(self._usrp, self._rig, gain))

    def close(self) -> None:
        self._closed = True

    def _delivery(self, patience: float) -> Delivery:
        """A full count from ``send`` proves nothing: only the device's acknowledgement does."""
        for _ in self._rig.tx_channels:
            if (code := self._event(patience)) is None:
                return "lost"
            if failure := self._failure(code):
                return failure
        return "sent"

    def _failure(self, code: Any) -> Delivery | None:
        codes = self._uhd.types.TXMetadataEventCode
        if code is None or code == codes.burst_ack:
            return None
        if code in (codes.underflow, codes.underflow_in_packet):
            return "underflow"
        return "late" if code == codes.time_error else "lost"

    def _place(self, time_spec: Any, count: int) -> int:
        """The time of a block. A stream can restart at any tick of the master clock, and halfway
        between samples a rounded time would jitter. So samples are counted, in whole ticks."""
        step = self._decimation
        tick = time_spec.to_ticks(self.tuning.sample_rate * step)
        if self._next_tick is not None and abs(tick - self._next_tick) < step:
            tick = self._next_tick
        self._next_tick = tick + count * step
        return (tick + step // 2) // step

    def _event(self, timeout: float) -> Any:
        metadata = self._uhd.types.TXAsyncMetadata()
        return metadata.event_code if self._tx.recv_async_msg(metadata, timeout) else None

    def _recv(self, timeout: float) -> tuple[np.ndarray, Any]:
        # UHD checks neither the type nor the strides of a buffer, so it gets a whole new one.
        buffer = np.empty((len(self._rig.channels), _BLOCK), np.complex64)
        metadata = self._uhd.types.RXMetadata()
        with _reported():
            return buffer[:, : self._rx.recv(buffer, metadata, timeout)], metadata

    def _time_spec(self, time: int) -> Any:
        return self._uhd.types.TimeSpec.from_ticks(int(time), self.tuning.sample_rate)

    def _stream_args(self, channels: tuple[int, ...], options: str) -> Any:
        arguments = self._uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels, arguments.args = list(channels), self._uhd.types.DeviceAddr(options)
        return arguments


@contextlib.contextmanager
def _reported(what: str = "the radio has failed") -> Iterator[None]:
    try:
        yield
    except RadioError:
        raise
    except (RuntimeError, LookupError, OSError, ValueError) as error:
        raise RadioError(f"{what}: {' '.join(str(error).split())}") from None
