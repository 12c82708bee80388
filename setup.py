"""What pyproject.toml cannot say: the folder mapping and the optional C extension."""

from pathlib import Path

from setuptools import Extension, find_packages, setup

# These top-level folders install inside ncma_torch, so that it is the only import name taken.
MAPPED = ("receivers", "hw", "experiments", "train", "cli", "configs")
KERNELS = Path("ncma_torch/kernels")

packages = find_packages(include=["ncma_torch*"])
for folder in MAPPED:
    packages += [f"ncma_torch.{name}" for name in find_packages(include=[folder, f"{folder}.*"])]

setup(
    packages=packages,
    package_dir={"ncma_torch": "ncma_torch"} | {f"ncma_torch.{name}": name for name in MAPPED},
    package_data={
        "ncma_torch": ["py.typed"],
        "ncma_torch.configs": ["*/*.yaml", "*/*.safetensors"],
    },
    include_package_data=False,
    ext_modules=[
        Extension(
            "ncma_torch.kernels.native._kernels",
            sources=sorted(path.as_posix() for path in KERNELS.glob("native/*.c")),
            depends=sorted(path.as_posix() for path in KERNELS.rglob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fvisibility=hidden", "-pthread"],
            extra_link_args=["-pthread"],
            libraries=["m", "dl"],
            py_limited_api=True,
            optional=True,  # Without a compiler the package falls back on plain torch.
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
