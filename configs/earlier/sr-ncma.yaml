# As version 0.2 shipped it. Only runs that began with it use it.
version: 1
scheme: sr-ncma
model: grid
model_settings: {rounds: 3, width: 16}
simulation:
  - {share: 10, channel: multipath, impairments: harsh, snr: [1, 6]}
  - {share: 2, channel: multipath, impairments: none, snr: [0, 6]}
  - {share: 2, channel: rayleigh, impairments: typical, snr: [0, 8], spread: 4}
  - {share: 2, channel: multipath, impairments: harsh, snr: [6, 30], spread: 6}
  - {share: 1, channel: balanced, impairments: "typical,frequency_offset_hz=6500", snr: [0, 14]}
  - {share: 1, channel: multipath, impairments: harsh, snr: [6, 16], antennas: 1}
  - {share: 1, channel: multipath, impairments: harsh, snr: [-3, 3], antennas: 4}
steps: 1000
batch: 12
learning_rate: 0.012
validate_every: 250
validation_batches: 19
seed: 1
