"""``child DEVICE`` prints the plan, and ``child DEVICE STEP FILE FIRST`` runs a step's checks."""

import faulthandler
import importlib.util
import json
import os
import sys
import time
import traceback
from unittest import SkipTest

import torch

from ncma_torch.kernels import gpu
from support.gpu_check import FAILED, GO_ON, PASSED, SKIPPED

_BYTES_A_WORKER = 3 << 30  # Of the GPU's memory, and of the host's.


def main(name, step=None, file=None, first=0):
    if name == "cuda" and not torch.cuda.is_available():
        sys.exit(f"there is no GPU: torch {torch.__version__} finds none")
    faulthandler.enable()
    # Its __init__ imports every command, and so pydantic. The modules that are used here do not.
    bare = importlib.util.find_spec("ncma_torch.experiments")
    sys.modules[bare.name] = importlib.util.module_from_spec(bare)
    from support.gpu_check.steps import steps

    device = torch.device("cuda:0" if name == "cuda" else name)
    if step is None:
        print(json.dumps(plan(device, [*steps(device)])))
        return
    checks = list(steps(device)[step]())
    with open(file, "a", buffering=1) as said:
        print(json.dumps([title for title, _ in checks]), file=said)
        for _, check in checks[int(first) :]:
            began, result = time.monotonic(), outcome(check)
            print(json.dumps(result | {"seconds": time.monotonic() - began}), file=said)
            if not recovered():
                os._exit(GO_ON)


def plan(device, steps):
    from ncma_torch.experiments.bench import describe_system
    from support.gpu_check.steps import MOST_WORKERS, cores

    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if device.type == "cuda":
        memory = min(memory, torch.cuda.mem_get_info(device)[0])
    workers = min(cores(), MOST_WORKERS, max(memory // _BYTES_A_WORKER, 2))
    system = {"device": str(device), **describe_system(device), "cores": cores()}
    return {"system": system, "workers": workers, "steps": steps}


def outcome(check):
    """A check returns nothing, a remark or a speed. One that fell back on a twin has failed."""
    gpu.failures.clear()
    try:
        said = check()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        assert not gpu.failures, f"fell back on plain torch: {gpu.failures}"
    except SkipTest as reason:
        return {"state": SKIPPED, "detail": str(reason)}
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and str(error.name).partition(".")[0]
        if missing and missing not in ("ncma_torch", "support"):
            return {"state": SKIPPED, "detail": f"needs {missing}, which is not installed"}
        last = f"{type(error).__name__}: {' '.join(str(error).split()):.1000}"
        return {"state": FAILED, "detail": "".join(traceback.format_tb(error.__traceback__)) + last}
    return {"state": PASSED} | (
        {"speed": said} if isinstance(said, dict) else {"detail": said or ""}
    )


def recovered():
    """Whether the GPU still answers. Its memory goes back, for the steps beside this one."""
    try:
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
            torch.cuda.empty_cache()
    except RuntimeError:
        return False
    return True


if __name__ == "__main__":
    main(*sys.argv[1:])
