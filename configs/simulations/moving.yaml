# Users who move, from raw IQ. `perfect` has the true channel.
version: 1
link: waveform
receiver: [ncma, iterative, perfect]
slots: 2000
stage: phy
cases:
  - {title: "64 bytes, 300 Hz", channel: "multipath,doppler_hz=300", snr: all=4}
  - {title: "64 bytes, 1,000 Hz", channel: "multipath,doppler_hz=1000", snr: all=4}
  - {title: "64 bytes, 2,000 Hz", channel: "multipath,doppler_hz=2000", snr: all=10}
