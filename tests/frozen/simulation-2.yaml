version: 1
scheme: ncma-two-user
code: ldpc
packet_bytes: 32
ebn0: [-4, 0]
uncoded: true
plot: ber
slots: 20
seed: 3
