version: 1
packet_bytes: 16
snr: all=0:3:3
receiver: learned-iterative
slots: 4
