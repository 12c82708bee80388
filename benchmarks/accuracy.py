"""The targets for packets delivered: users who move, and the shipped learned receiver.

SR-NCMA at two antennas, from raw IQ. Throughput is `phy`, in packets a slot of 4.
"""

import argparse
from functools import partial

from targets import report

from ncma_torch.experiments import simulate

# Packet bytes, SNR in dB, Doppler shift in Hz, and the targets of ncma and iterative.
MOVING = [
    (64, 4, 300, 3.6, 3.75),
    (64, 4, 1000, 3.35, 3.65),
    (64, 10, 2000, 3.9, 3.9),
    (1500, 10, 12, 3.9, 3.9),
    (1500, 10, 25, 3.9, 3.9),
]
PAIR = "learned-iterative", "iterative"
GAIN_DB, AT_THROUGHPUT = 0.5, 3.5
UNSEEN = "tdl-b", "tdl-c", "tdl-e"  # The shipped models were not trained on these.
sweep = partial(simulate, link="waveform", seed=1)


def moving_users(slots: int) -> None:
    for size, snr, hertz, *targets in MOVING:
        result = sweep(
            receiver="ncma,iterative",
            channel=f"multipath,doppler_hz={hertz}",
            packet_bytes=size,
            snr=f"all={snr}",
            slots=slots if size == 64 else max(slots // 10, 1),
        )
        for point, target in zip(result.points, targets, strict=True):
            name = f"{point.system}, {size:,} bytes, {snr} dB, {hertz:,} Hz"
            interval = "{:.2f} to {:.2f}".format(*point.interval["phy"])
            report(name, point.throughput["phy"], target, note=interval)


def learned_gain(slots: int) -> None:
    for hertz in 0, 300:
        link = {"channel": f"multipath,doppler_hz={hertz}", "impairments": "harsh"}
        result = sweep(receiver=",".join(PAIR), snr="all=1:4:1", slots=slots, **link)
        row = result.gain(*PAIR, throughput=AT_THROUGHPUT).iloc[0]
        name = f"learned-iterative: dB gained, harsh, {hertz} Hz"
        report(name, row.gain_db, GAIN_DB, note=row.note or f"{row.low:.2f} to {row.high:.2f}")


def unseen_channels(slots: int) -> None:
    for channel in UNSEEN:
        for hertz in 0, 1000:
            link = {"channel": f"{channel},doppler_hz={hertz}", "impairments": "typical"}
            result = sweep(receiver=",".join(PAIR), snr="all=2", slots=slots, **link)
            row = result.compare(*PAIR).iloc[0]
            name = f"learned-iterative: packets ahead, {channel}, {hertz:,} Hz"
            report(name, row.difference, 0, note=f"{row.low:.2f} to {row.high:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=2000, help="at each point")
    slots = parser.parse_args().slots
    print(f"\n{__doc__}learned-iterative is set against iterative. Intervals are of 95%.\n")
    for part in moving_users, learned_gain, unseen_channels:
        part(slots)


if __name__ == "__main__":
    main()
