"""Builds the vector kernels. They are optional: where they do not compile, array operations take their place."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "uotcli.backend._simd",
            sources=["uotcli/kernels/csrc/module.c"],
            depends=sorted(glob("uotcli/kernels/csrc/*.h")),
            extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
