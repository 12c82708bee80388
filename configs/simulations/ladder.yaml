# From SIC to the best receiver, under the limit for any code of this length.
version: 1
channel: multipath
snr: all=-2:6:2
slots: 1000
seed: 1
stage: phy
window: 0
systems:
  - {title: sic, receiver: sic}
  - {title: mmse-sic, receiver: mmse-sic}
  - {title: ncma, receiver: ncma}
  - {title: iterative, receiver: iterative}
  - {title: "iterative, list of 32", receiver: iterative, list_size: 32}
  - {title: "iterative, LDPC", receiver: iterative, code: ldpc}
  - {title: "learned-iterative, LDPC", receiver: learned-iterative, code: ldpc}
  - {title: limit, receiver: limit}
cases:
  - {title: ideal link}
  - {title: harsh radios, link: waveform, impairments: harsh}
