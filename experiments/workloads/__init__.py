"""Work that can be timed on a device, and whose results can be held against the CPU's."""
