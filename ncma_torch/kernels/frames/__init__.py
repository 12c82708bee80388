"""What the operators ``detect``, ``verify`` and ``estimate`` share.

They take raw ``samples``, ``[rows, antennas, samples]``, and clean them as they read them, with
the DC ``offset``, ``[rows, antennas]``. That saves a copy of the signal. Frames in it are given by
their ``row``, their ``start`` and a rough frequency offset, ``common``, in cycles per sample.
"""
