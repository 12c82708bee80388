"""Rounded times, and a sink behind a resampler, in headers laid out as GNU Radio's own are."""

import struct
from pathlib import Path

import numpy as np
import pytest

from ncma_torch import InputError
from ncma_torch.hw import open_recording
from support import damage

WRITTEN = Path(__file__).with_name("gnuradio") / "detached.dat.hdr"
UNIX = 1_700_000_000

CLOCKS = {
    "exact": lambda t: (UNIX + int(t), t % 1),
    "100 ns": lambda t: (UNIX + int(t), round(t % 1, 7)),
    "1 µs": lambda t: (UNIX + int(t), round(t % 1, 6)),
    "1 µs, cut": lambda t: (UNIX + int(t), int(t % 1 * 1e6) / 1e6),
    "10 µs": lambda t: (UNIX + int(t), round(t % 1, 5)),
    "1 ms": lambda t: (UNIX + int(t), round(t % 1, 3)),
    "double": lambda t: (0, UNIX + t),
    "split double": lambda t: (int(UNIX + t), (UNIX + t) % 1),
    "1 µs in a double": lambda t: (0, UNIX + round(t, 6)),
}


def counted(t):
    return int(t), t % 1


def write(path, size, rate, times, samples=None):
    """Detached headers, each a copy of one that GNU Radio wrote with three fields changed."""
    content = WRITTEN.read_bytes()
    length = struct.unpack_from(">Q", content, content.index(b"strt") + 5)[0]
    header, width = bytearray(content[:length]), 8 if samples is None else 8 * len(samples)
    with Path(f"{path}.hdr").open("wb") as file:
        for seconds, fraction in times:
            struct.pack_into(">Q", header, header.index(b"bytes") + 6, width * size)
            struct.pack_into(">i", header, header.index(b"size") + 5, width)
            struct.pack_into(">d", header, header.index(b"rx_rate") + 8, rate)
            struct.pack_into(">QBd", header, header.index(b"rx_time") + 13, seconds, 4, fraction)
            file.write(header)
    with path.open("wb") as file:
        file.write(b"" if samples is None else damage.values(samples).tobytes())
        file.truncate(width * size * len(times))
    return path


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    ("size", "rate"), [(2001, 5e6), (363, 25e6), (1000, 5e6), (16_384, 30.72e6), (4999, 1e8 / 24)]
)
def test_rounding_is_no_gap_and_hides_no_jump(clock, size, rate, tmp_path):
    def opened(jump):
        times = [0.9871234 + (n * size + jump * (n >= 50)) / rate for n in range(120)]
        return open_recording(write(tmp_path / "a", size, rate, [*map(CLOCKS[clock], times)]))

    recording = opened(0)
    assert (recording.gaps, recording.warnings, recording.sample_rate) == ((), (), rate)
    unit = {"exact": 0, "100 ns": 1e-7, "10 µs": 1e-5, "1 ms": 1e-3}.get(clock, 1.3e-6) * rate
    lost = round(3 * unit) + 2
    ((where, count),) = opened(lost).gaps
    assert where == 50 * size and count == pytest.approx(lost, abs=unit + 0.5)
    back = opened(-lost - size - 7)
    assert not back.gaps and f"backwards at sample {50 * size:,}" in back.warnings[0]


@pytest.mark.parametrize(("size", "lost"), [(2001, 1), (1000, 5), (1000, 500), (5000, 5000)])
def test_exact_times_that_are_round_keep_their_smallest_gaps(size, lost, tmp_path):
    times = [(UNIX, (n * size + lost * (n >= 4)) / 5e6) for n in range(9)]
    assert open_recording(write(tmp_path / "a", size, 5e6, times)).gaps == ((4 * size, lost),)


def test_the_sink_counts_on_between_rounded_tags(tmp_path):
    tags = [round(n * 3 * 2001 / 5e6, 6) for n in range(20)]
    times = [(UNIX, tag + n * 2001 / 5e6) for tag in tags for n in range(3)]
    recording = open_recording(write(tmp_path / "a", 2001, 5e6, times))
    assert not recording.gaps and not recording.warnings


@pytest.mark.parametrize("relative", [0.25, 0.1, 0.8, 1 / 100, 2])
def test_a_relative_rate_without_a_rate_tag(relative, tmp_path):
    times = [counted((n * 1000 + 77 * (n >= 6)) / 5e6) for n in range(9)]
    path = write(tmp_path / "a", 1000, 5e6 / relative, times)
    for given in 5e6, None:
        recording = open_recording(path, sample_rate=given)
        assert recording.sample_rate == pytest.approx(5e6) and recording.gaps == ((6000, 77),)
        assert len(recording.warnings) == 1 and "relative rate" in recording.warnings[0]
    for segments in 1, 2:
        path = write(tmp_path / "a", 1000, 5e6 / relative, times[:segments])
        recording = open_recording(path, sample_rate=5e6)
        assert (recording.sample_rate, recording.gaps) == (5e6, ())
        assert "--sample-rate holds" in recording.warnings[0]


def test_a_radios_bursts_stay_gaps_unless_the_user_gives_the_rate(tmp_path):
    path = write(tmp_path / "a", 1000, 5e6, [(UNIX, n / 1000) for n in range(4)])
    recording = open_recording(path)
    assert recording.gaps == ((1000, 4000), (2000, 4000), (3000, 4000))
    assert recording.sample_rate == 5e6 and "--sample-rate 1000000" in recording.warnings[0]
    assert not open_recording(path, sample_rate=1e6).gaps


def test_a_gap_after_a_repeated_time_has_its_own_length(tmp_path):
    """Another tag began the fifth segment, so the sink lags by one until the radio's next time."""
    places = 0, 1000, 2000, 3000, 3000, 4000, 6077, 7077
    path = write(tmp_path / "a", 1000, 5e6, [(UNIX, place / 5e6) for place in places])
    assert open_recording(path).gaps == ((6000, 77),)


def test_a_radios_times_that_run_faster_cannot_be_bursts(tmp_path):
    path = write(tmp_path / "a", 1000, 2.5e6, [(UNIX, n * 1000 / 5e6) for n in range(6)])
    recording = open_recording(path)
    assert (recording.sample_rate, recording.gaps, len(recording.warnings)) == (5e6, (), 1)


def test_a_gap_in_a_real_stream_is_counted_in_pairs(tmp_path):
    times = [(UNIX, (n * 2000 + 154 * (n >= 4)) / 5e6) for n in range(9)]
    headers = Path(f"{write(tmp_path / 'a', 1000, 5e6, times)}.hdr")
    real = headers.read_bytes().replace(b"cplx\0", b"cplx\1")
    headers.write_bytes(real.replace(b"size\3\0\0\0\x08", b"size\3\0\0\0\4"))
    assert open_recording(headers, format="fc32").gaps == ((4000, 77),)


def test_a_rate_that_the_times_bear_out_cannot_be_contradicted():
    with pytest.raises(InputError, match="contradicts"):
        open_recording(WRITTEN, sample_rate=1e6)


def test_every_packet_decodes(tmp_path):
    clean = damage.clean(10)
    times = np.arange(clean.samples.shape[1] // 2001 + 1) * 2001 / 5e6
    for clock, rate in (CLOCKS["1 µs"], 5e6), (CLOCKS["double"], 5e6), (counted, 2e7):
        path = write(tmp_path / "a", 2001, rate, [*map(clock, times)], clean.samples)
        heard = damage.hear(path, sample_rate=5e6)
        assert heard.packets == clean.packets and len(heard.notes) == (rate != 5e6)
