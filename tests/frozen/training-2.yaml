version: 1
receiver: learned-iterative
model_settings: {rounds: 1, width: 4}
packet_bytes: 16
channel: multipath
impairments: harsh
simulation: [{snr: [0, 10]}]
steps: 8
batch: 8
learning_rate: 0.02
validate_every: 4
validation_batches: 1
