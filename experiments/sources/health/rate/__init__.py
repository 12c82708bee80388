"""A sample rate that is off by 50 to about 2,000 ppm, from the start or from midway.

The error is measured on the training and the pilots, as `meter.py` explains. A smaller one may be
the users' own clocks, which the front end follows. The signal is resampled if more packets then
pass, or if the error is beyond doubt and none is lost. The note gives the right `--signal-rate`.
"""
