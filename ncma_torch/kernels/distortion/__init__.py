"""The operator ``ncma_torch::distortion``: the make-up of the noise, from a frame's pilots.

``tones`` is ``[frames, antennas, symbols, pilots]`` as received, and ``sent`` is ``[frames, users,
symbols, pilots]``, with each user's phase. ``channel`` is ``[frames, users, antennas, pilots]`` and
``noise_var`` ``[frames, antennas, pilots]``. The results are the tensors of a ``Distortion``:
``gain`` and ``level``, ``[frames, users]``, and ``rest``, ``[frames, antennas, symbols]``.

The C kernel fits on the triangle of a QR factorisation. The Triton kernel serves up to 1,024
combinations of user, antenna and pilot, with each of the three counts rounded up to a power of two.
"""

from ncma_torch.kernels.distortion import cpu, gpu, reference
from ncma_torch.kernels.registration import register

distortion = register(
    "distortion(Tensor tones, Tensor sent, Tensor channel, Tensor noise_var) "
    "-> (Tensor, Tensor, Tensor)",
    reference.distortion,
    cpu.distortion,
    gpu.distortion,
    shapes=lambda tones, sent, *_: reference.new_outputs(tones, sent),
    differentiable=True,
)
