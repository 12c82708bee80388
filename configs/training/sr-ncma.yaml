# Makes the model that ships. With --scheme it makes one for other users.
# TDL-B, C and E are left out, so that they can test it. For the shipped weights of both models,
# the third kind of slot had doppler_hz=0/200/1000, which suits only three users.
version: 1
scheme: sr-ncma
model: grid
model_settings: {rounds: 3, width: 16, follow: true}
simulation:
  - {share: 8, channel: multipath, impairments: harsh, snr: [1, 6]}
  - {share: 3, channel: "multipath,doppler_hz=300", impairments: harsh, snr: [1, 6]}
  - {share: 1, channel: "multipath,doppler_hz=1000", impairments: typical, snr: [2, 8]}
  - {share: 1, channel: "tdl-a,delay_spread_ns=400,doppler_hz=700", impairments: harsh, snr: [3, 14]}
  - {share: 1, channel: "tdl-a,delay_spread_ns=500", impairments: typical, snr: [0, 6]}
  - {share: 1, channel: "tdl-d,doppler_hz=1500", impairments: harsh, snr: [0, 12]}
  - {share: 2, channel: multipath, impairments: none, snr: [0, 6]}
  - {share: 2, channel: rayleigh, impairments: typical, snr: [0, 8], spread: 4}
  - {share: 2, channel: multipath, impairments: harsh, snr: [6, 30], spread: 6}
  - {share: 1, channel: balanced, impairments: "typical,frequency_offset_hz=6500", snr: [0, 14]}
  - {share: 1, channel: multipath, impairments: harsh, snr: [6, 16], antennas: 1}
  - {share: 1, channel: multipath, impairments: harsh, snr: [-3, 3], antennas: 4}
  - {share: 1, layout: "air,fft_size=128,carriers=104", sample_rate: 10e6,
     channel: "tdl-a,doppler_hz=500", impairments: harsh, snr: [1, 8]}
  - {share: 1, layout: "air,fft_size=256,prefix=32,carriers=208", sample_rate: 20e6,
     channel: multipath, impairments: harsh, snr: [1, 8]}
steps: 1200
batch: 12
learning_rate: 0.012
validate_every: 300
validation_batches: 26
seed: 1
