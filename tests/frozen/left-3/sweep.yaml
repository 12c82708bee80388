version: 1
packet_bytes: 16
snr: all=0:3:3
slots: 4
systems: [{receiver: ncma}, {receiver: learned, weights: start.safetensors, model: "own_gain:Gain"}]
cases: [{channel: room.npz}]
