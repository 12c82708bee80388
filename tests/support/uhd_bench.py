"""The hardware behind the stand-in for ``uhd``: its clock, its signal, and the faults to inject."""

import numpy as np

from support.strict_uhd import SensorValue


class Bench:
    """It also stands in for the ``time`` module."""

    def __init__(self):
        self.clock, self.zero, self.time_set, self.boards, self.opened = 0.3, 0.0, None, 1, None
        self.state, self.streams, self.checked, self.tuned = {}, {}, set(), set()
        self.bursts, self.early_timeouts = [], 0
        self.absent, self.pps, self.has_lo, self.unlocked = False, True, True, None
        self.rx_faults, self.tx_faults, self.tx_room = iter(()), iter(()), iter(())
        self.underflows, self.host_offset = iter(()), 0.2

    def sleep(self, seconds):
        self.clock += seconds

    def monotonic(self):
        return self.clock

    def time(self):
        return 1_000_000 + self.clock + self.host_offset

    def set_time(self, seconds, moment):
        self.zero, self.time_set = seconds - moment, moment

    def choose_clock(self, master):
        """A B210 that was given no clock picks one. Its count of ticks stays, so its time jumps."""
        if self.kind == "B210" and "master_clock_rate" not in self.keys:
            self.zero = (self.clock + self.zero) * self.master / master - self.clock
            self.master = master

    @property
    def host_buffer_seconds(self):
        """A B210's, with two channels."""
        return int(self.keys.get("num_recv_frames", 16)) * 8176 / (8 * self.rate)

    @property
    def decimation(self):
        return round(self.master / self.state["rx", "rate", 0])

    @property
    def rate(self):
        return self.master / self.decimation

    def master_ticks(self):
        return round((self.clock + self.zero) * self.master)

    def ticks(self):
        return round((self.clock + self.zero) * self.rate)

    def signal(self, first, count):
        """Each sample tells its time and its channel."""
        times = (first + np.arange(count)) % 32768 / 65536
        return times + 0.25j * np.arange(2)[:, None]

    def sensor(self, name, where):
        self.checked.add((name, where))
        return SensorValue(name != self.unlocked)

    def check_ready(self, side, channels):
        assert self.time_set is not None and len(self.tuned) == 1, "tune all channels at one time"
        for channel in channels:
            assert all((side, key, channel) in self.state for key in ("gain", "freq", "antenna"))
            assert not self.has_lo or ("lo_locked", (side, channel)) in self.checked
        if self.boards > 1:
            assert (
                self.state["clock", 1] == self.state["time", 1] and "synchronized" in self.checked
            )
            assert self.state["clock", 1] != "mimo" or ("mimo_locked", 1) in self.checked
