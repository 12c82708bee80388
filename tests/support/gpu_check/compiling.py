"""Fills Triton's cache on several cores. A job alone would compile one kernel after the other."""

from unittest import SkipTest, mock

import torch

from ncma_torch.experiments.workloads.jobs import TRAINING_SLOTS, jobs
from ncma_torch.kernels import gpu


def usual_launches():
    """One launch of each binary that the usual jobs need, as seen on the stand-in for a GPU."""
    from support.stand_in import GPU, StandIn

    with StandIn(), mock.patch.object(gpu, "launch", wraps=gpu.launch) as launch:
        for work in jobs(TRAINING_SLOTS):
            work.on(GPU)()
    found = {}
    for (name, _, *arguments), constants in launch.call_args_list:
        kinds = [value.dtype if torch.is_tensor(value) else type(value) for value in arguments]
        found.setdefault(repr((name, kinds, constants)), (name, arguments, constants))
    return list(found.values())


def compile_share(share, shares):
    """It only saves time. A kernel that does not compile fails in the checks that launch it."""
    try:
        launches = usual_launches()[share::shares]
        for name, arguments, constants in launches:
            gpu._kernel(name).warmup(*arguments, grid=(1,), num_stages=1, **constants)
    except Exception as error:
        raise SkipTest(f"left to the jobs, after {error!r:.200}") from None
    return f"{len(launches)} binaries"
