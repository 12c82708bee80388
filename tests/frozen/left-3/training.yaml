version: 1
model: own_gain:Gain
weights: start.safetensors
recordings: [data]
simulation: [{channel: room.npz}]
validation_share: 0.3
steps: 4
batch: 2
validate_every: 2
validation_batches: 1
