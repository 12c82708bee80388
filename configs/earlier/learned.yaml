# As version 0.1 shipped it. Only runs that began with it use it.
version: 1
link: waveform
channel: multipath
receiver: [ncma, exact, untrained, learned, perfect]
snr: all=2:5:1
slots: 2000
seed: 1
stage: phy
cases:
  - {title: harsh radios, impairments: harsh}
  - {title: ideal radios, impairments: none}
