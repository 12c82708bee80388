# The learned receiver beside the analytic ones and perfect channel knowledge, on the same slots.
version: 1
link: waveform
channel: multipath
receiver: [ncma, exact, untrained, learned, perfect, iterative, learned-iterative]
snr: all=2:5:1
slots: 2000
seed: 1
stage: phy
cases:
  - {title: harsh radios, impairments: harsh}
  - {title: ideal radios, impairments: none}
