version: 1
scheme: 64qam,bpsk
code: ldpc,rate=3/4
layout: air,fft_size=128,prefix=16,carriers=104
link: waveform
channel: tdl-c,delay_spread_ns=300,doppler_hz=400
packet_bytes: 32
receiver: [mmse-sic, zf]
snr: all=0,30
slots: 4
baseline: zf
at_throughput: 3
plot: spectral_efficiency
