"""Antennas that fall out of step: one lost or gained samples, or its file began at another time.

In a few frames of each block, every antenna's data are cross-correlated with those of a reference
antenna. If three frames in a row differ, lags of up to 2^20 samples are searched, and the antenna
is moved back into step. The slot at that place may be lost. A lag of up to 40 samples may be the
channel's own, and is undone only if the packets bear that out. If no lag fits and both antennas
decode frames of their own, one is left out, so that no transmission is counted twice.
"""
