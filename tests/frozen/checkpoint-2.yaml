version: 1
model: symbol
model_settings: {width: 2}
validation_share: 0.25
antennas: 2
snr: [0, 3]
steps: 4
batch: 2
validate_every: 2
validation_batches: 1
