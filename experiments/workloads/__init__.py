"""What ``ncma bench`` times on a device, and checks against the CPU's results."""
