"""A slot's bits on the air as a product with a generator matrix, over GF(2).

The check, the code, the interleaver and the whitening are all linear in a row's payload and its
equation together. ``coding.encoding`` has the operator and its twin, since those need the codes.
"""
