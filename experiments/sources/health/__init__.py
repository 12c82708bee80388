"""Finding the faults of a recording as it is decoded, and repairing those that are beyond doubt.

A `Watch` shows each block of samples to every `Check` that `checks.py` lists. A check has a cheap
trigger, and looks closely only when that fires. It reports a `Finding`: a note that names the cause
and the first sample, and perhaps a repair. After a repair the block is read again. Repairs change
how the file is read, and never the file. Each check's docstring gives its method and its limits.

    bits/          lost bytes, integers without their sign or that wrap around, copied or stuck I, Q
    repeats/       buffers that came twice
    lags/          antennas that are out of step with each other
    iq/            I and Q that are swapped, or out of step
    rate/          a sample rate that is slightly off
    gain_steps.py  automatic gain control that acts inside a frame
    clipping.py    values at the converter's limit
    condition.py   tones, clicks and dead antennas
    vanishing.py   frames that stop being found although the signal goes on

At the end, `losses.py` and `packet_hint.py` look into lost packets that no check explains.
"""
