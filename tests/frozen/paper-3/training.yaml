version: 1
model: symbol
model_settings: {width: 2}
recordings: [data/near]
validation: [data/far]
pick: [0, 1]
labels: iterative
optimizer: adamw,weight_decay=0.1
schedule: plateau,patience=1
gradient_clip: 0.5
best_by: throughput
steps: 4
batch: 2
validate_every: 2
