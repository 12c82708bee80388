"""I and Q that are swapped, a negated Q, and I and Q that are out of step after a lost value.

The signs are an antenna that hears the training poorly, or power in which no frame is found. Each
other order of the values is tried there, and kept if the training is clearly better and no packet
is lost. Antennas are judged one by one, and a swap may begin or end midway. At the file's start,
`--swap-iq` or `--no-swap-iq` has the last word.

After a lost value the antennas may change places. I and Q that are back in step after one slot are
taken for a burst of interference.
"""
