"""``make gpu-check``: all that only a GPU can show, in one report.

The parent needs only Python. Each step runs in a child, and needs torch, NumPy and SciPy; a check
that needs more is skipped where that is missing.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
PASSED, SKIPPED, FAILED, UNFINISHED = "passed", "skipped", "failed", "unfinished"
GO_ON = 3  # A child's exit status after a CUDA error, from which a process cannot recover.
