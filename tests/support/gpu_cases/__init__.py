"""What the tests need to know of each Triton kernel. Every module here has:

``TWINS``: each of its operators' plain twin, by name.
``CASES``: functions of a device, which compare kernels with twins.
``calls()``: one small call of each operator, as its name and arguments.
``binaries(operator)``: arguments that reach every binary of it, the most usual first.
``SMALL``: its kernels' 32-bit values, none of which grows with the batch.

``make gpu-check`` runs these on machines that have little but torch. So they import neither pytest
(``triton_runs`` has ``raises``) nor ``ncma_torch.experiments``, which needs pydantic.
"""

import functools
import importlib
import pkgutil


@functools.cache
def modules():
    names = (found.name for found in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def module_of(operator):
    return next(module for module in modules() if operator in module.TWINS)


def operators():
    return [operator for module in modules() for operator in module.TWINS]


def cases():
    return [case for module in modules() for case in module.CASES]


def calls():
    return [call for module in modules() for call in module.calls()]
