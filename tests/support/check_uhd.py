"""Holds the mock for ``uhd`` against the real module. No device is opened or searched for.

The tests show that our code needs nothing but the mock. So if all its names exist here, with
signatures that take the same arguments, then all that we use does.
"""

import enum
import inspect
import re
import sys

import strict_uhd
import uhd

# The C++ types that a parameter of the mock may have, by its name.
KINDS = {
    "mboard": "int",
    "chan": "int",
    "source": "str",
    "name": "str",
    "timeout": "float",
    "ticks": "int",
    "rate": "float",
    "time_spec": "time_spec",
    "request": "tune_request",
    "spec": "subdev_spec",
    "args": "stream_args",
    "command": "stream_cmd",
    "metadata": "metadata",
    "buffer": "object",
    "value": "float|str",
    "other": "time_spec",
}


def overloads(method):
    """Each signature in a pybind11 docstring, as its types and how many are required."""
    for listed in re.findall(r"^(?:\d+\. )?\w+\((.*)\) -> ", method.__doc__, re.M):
        parts = [p for p in re.split(r", (?=\w+: )", listed) if p and not p.startswith("self")]
        yield [p.partition(": ")[2] for p in parts], sum(" = " not in p for p in parts)


def accepts(method, ours):
    names = [name for name in inspect.signature(ours).parameters if name != "self"]
    return any(
        required <= len(names) <= len(kinds)
        and all(re.search(KINDS[name], kind) for name, kind in zip(names, kinds, strict=False))
        for kinds, required in overloads(method)
    )


def faults():
    for space, names in (uhd.types, strict_uhd.TYPES), (uhd.usrp, strict_uhd.USRP):
        for name in names.split():
            ours, real = getattr(strict_uhd, name), getattr(space, name, None)
            members = ours.__members__ if issubclass(ours, enum.Enum) else vars(ours)
            for member in members:
                if member.startswith("_") and member != "__add__":
                    continue
                own, theirs = getattr(ours, member), getattr(real, member, None)
                fits = theirs is not None and (not inspect.isfunction(own) or accepts(theirs, own))
                yield f"{name}.{member}", fits


def construct():
    """Everything that can be made without a device, as our code makes it."""
    time = uhd.types.TimeSpec.from_ticks(9 * 10**15 + 1, 5e6) + uhd.types.TimeSpec(0.1)
    assert time.to_ticks(5e6) == 9 * 10**15 + 500_001
    command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
    command.stream_now, command.time_spec = False, time
    arguments = uhd.usrp.StreamArgs("fc32", "sc16")
    arguments.channels, arguments.args = [0, 1], uhd.types.DeviceAddr("underflow_policy=next_burst")
    assert arguments.channels == [0, 1] and "next_burst" in arguments.args.to_string()
    metadata = uhd.types.TXMetadata()
    metadata.start_of_burst = metadata.has_time_spec = metadata.end_of_burst = True
    metadata.time_spec = time
    assert uhd.types.RXMetadata().error_code == uhd.types.RXMetadataErrorCode.none
    uhd.types.TXAsyncMetadata(), uhd.types.TuneRequest(2.585e9, 0.0), uhd.usrp.SubdevSpec("A:A A:B")
    uhd.types.DeviceAddr("")
    assert "args" in inspect.signature(uhd.usrp.MultiUSRP).parameters


if __name__ == "__main__":
    construct()
    results = dict(faults())
    wrong = [name for name, fits in results.items() if not fits]
    print(f"{len(results) - len(wrong)} of {len(results)} names and signatures agree", *wrong)
    sys.exit(bool(wrong))
