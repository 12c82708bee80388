# As version 0.2 shipped it. Only runs that began with it use it.
version: 1
scheme: sr-ncma
receiver: learned-iterative
weights: learned
simulation:
  - {share: 10, channel: multipath, impairments: harsh, snr: [0, 3]}
  - {share: 2, channel: multipath, impairments: none, snr: [-1, 2]}
  - {share: 2, channel: rayleigh, impairments: typical, snr: [-1, 4], spread: 4}
  - {share: 2, channel: multipath, impairments: harsh, snr: [2, 8], spread: 6}
  - {share: 1, channel: multipath, impairments: harsh, snr: [5, 12], antennas: 1}
  - {share: 1, channel: multipath, impairments: harsh, snr: [-4, -1], antennas: 4}
steps: 600
batch: 14
learning_rate: 0.006
validate_every: 150
validation_batches: 18
seed: 1
