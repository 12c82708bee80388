# Makes the model of learned-iterative, from that of learned. Only open slots are trained on.
version: 1
scheme: sr-ncma
receiver: learned-iterative
weights: learned
simulation:
  - {share: 8, channel: multipath, impairments: harsh, snr: [0, 3]}
  - {share: 4, channel: "multipath,doppler_hz=300", impairments: harsh, snr: [0, 3]}
  - {share: 1, channel: "multipath,doppler_hz=1000", impairments: typical, snr: [0, 3]}
  - {share: 1, channel: "tdl-a,delay_spread_ns=400,doppler_hz=700", impairments: harsh, snr: [1, 5]}
  - {share: 1, channel: "tdl-a,delay_spread_ns=500", impairments: typical, snr: [-1, 2]}
  - {share: 1, channel: "tdl-d,doppler_hz=1500", impairments: typical, snr: [-1, 2]}
  - {share: 2, channel: multipath, impairments: none, snr: [-1, 2]}
  - {share: 2, channel: rayleigh, impairments: typical, snr: [-1, 4], spread: 4}
  - {share: 2, channel: multipath, impairments: harsh, snr: [2, 8], spread: 6}
  - {share: 1, channel: multipath, impairments: harsh, snr: [5, 12], antennas: 1}
  - {share: 1, channel: multipath, impairments: harsh, snr: [-4, -1], antennas: 4}
  - {share: 1, layout: "air,fft_size=128,carriers=104", sample_rate: 10e6,
     channel: "tdl-a,doppler_hz=500", impairments: harsh, snr: [0, 4]}
  - {share: 1, layout: "air,fft_size=256,prefix=32,carriers=208", sample_rate: 20e6,
     channel: multipath, impairments: harsh, snr: [0, 4]}
steps: 800
batch: 14
learning_rate: 0.006
validate_every: 200
validation_batches: 26
seed: 1
