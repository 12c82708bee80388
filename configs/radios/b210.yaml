# One B210, as a base station with two antennas or as a user.
version: 1
# The clock is at most 30.72 MHz with two channels. UHD's 16 frames would hold only 3 ms.
args: type=b200,master_clock_rate=20e6,num_recv_frames=512,num_send_frames=256
subdev: A:A A:B
channels: [0, 1]
tx_channels: [0, 1]  # It cannot receive on two and send on one, so the second sends zeros.
frequency: 2.585e9
sample_rate: 5e6
rx_gain: 40
