"""Buffers that a driver delivered twice. The copy is cut out, so that no packet counts twice.

Noise never repeats, so samples that equal earlier ones bit for bit are no new transmission. Hashes
of short runs find such copies, if they are about 220 samples or longer and come from up to 589,824
samples back.

Packets that were truly sent twice have different noise, and count twice. So do the frames of a
noiseless file. A file that is played in a loop also counts each time, and a note says so.
"""
