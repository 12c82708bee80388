"""Writes the files beside it with GNU Radio's own File Meta Sink. Run it under GNU Radio 3.10."""

from pathlib import Path

import pmt
from gnuradio import blocks, gr

RAMP = [complex(n, -n) for n in range(120)]


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made


def time(offset, lost):
    stamp = pmt.from_uint64(1_700_000_000), pmt.from_double(0.25 + (offset + lost) / 5e6)
    return tag(offset, "rx_time", pmt.make_tuple(*stamp))


def record(name, source, size, kind, is_complex, detached=False):
    path, graph = str(Path(__file__).with_name(name)), gr.top_block()
    sink = blocks.file_meta_sink(
        size, path, 5e6, 1, kind, is_complex, 25, pmt.make_dict(), detached
    )
    graph.connect(source, sink)
    graph.run()
    sink.close()


TAGS = [
    time(0, 0),
    tag(0, "rx_freq", pmt.from_double(2.585e9)),
    tag(30, "burst", pmt.init_f32vector(2, [1, 2])),  # It begins a segment, with a stale time.
    time(70, 0),
    time(90, 1234),
]
for name in "inline.dat", "detached.dat":
    source = blocks.vector_source_c(RAMP, tags=TAGS)
    record(name, source, 8, blocks.GR_FILE_FLOAT, True, name == "detached.dat")
record("two.dat", blocks.vector_source_c(RAMP, vlen=2), 16, blocks.GR_FILE_FLOAT, True)
shorts = [int(rail) for sample in RAMP for rail in (sample.real, sample.imag)]
record("shorts.dat", blocks.vector_source_s(shorts, vlen=2), 4, blocks.GR_FILE_SHORT, False)
record("real.dat", blocks.vector_source_f([1.0] * 8), 4, blocks.GR_FILE_FLOAT, False)
