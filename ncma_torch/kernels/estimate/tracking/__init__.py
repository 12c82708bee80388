"""The steps ``find_frequency`` and ``smooth_phase``, and the turns that their results stand for."""

from ncma_torch.kernels.estimate.steps import TABLES, step
from ncma_torch.kernels.estimate.tracking import cpu, gpu, reference

DRIFT, find_drift = reference.DRIFT, reference.find_drift
turn, drift_turn, cell_turn = reference.turn, reference.drift_turn, reference.cell_turn

find_frequency = step(
    f"find_frequency(Tensor measured, Tensor guess, {TABLES}) -> Tensor",
    reference.find_frequency,
    gpu.find_frequency,
    gpu.find_frequency_backward,
    cpu.find_frequency,
    cpu.find_frequency_backward,
)
smooth_phase = step(
    f"smooth_phase(Tensor measured, Tensor frequency, {TABLES}) -> Tensor",
    reference.smooth_phase,
    gpu.smooth_phase,
    gpu.smooth_phase_backward,
    cpu.smooth_phase,
    cpu.smooth_phase_backward,
)
