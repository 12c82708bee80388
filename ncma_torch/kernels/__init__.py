"""Operators, one to a folder.

A folder's ``__init__.py`` declares the operator and describes its arguments. ``reference.py`` is a
plain PyTorch implementation, which defines the result and is called its "twin" in this package.
``cpu.py`` calls the C kernel of the folder's header, and ``gpu.py`` launches the Triton kernels of
``gpu_*.py``. Both leave to the twin what they cannot serve, such as other codes, double precision
and second derivatives.

Most C kernels keep one item of a batch in each vector lane, so a batch that does not fill the lanes
costs as much as one that does.
"""
