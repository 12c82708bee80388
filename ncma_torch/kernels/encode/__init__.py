"""From a slot's payloads to its bits on the air, over GF(2).

The check, the code, the interleaver and the whitening are all linear in a row's payload and its
equation together. A GPU multiplies by their generator matrix, and a CPU follows a list of XORs.
``coding.encoding`` has the operator and its twin, since those need the codes.

That matrix grows with the square of a codeword's length, so beyond 512 payload bytes a GPU uses
plain PyTorch.
"""
