"""Faults of the stored values, all found from one sparse sample of each block.

- A lost byte makes later values huge or random. Each alignment is tried, and the one with which
  most packets pass is kept. With several antennas in a file, they may change places.
- Integers of 6 bits or more that were masked, and so lack their sign, are never negative, and lie
  much closer together once the upper half is taken as negative. Their sign is extended.
- Integers that overflow and wrap around fill the range evenly up to full scale. They are unwrapped
  if more packets then pass. That is slow, needs a good SNR and gets most of them, not all.
- An I or Q that is stuck, or is a copy of another, only gets a note.
"""
