"""Builds the vector kernels. They are optional: where they do not compile, array operations take their place."""

import subprocess
import sys
import sysconfig
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

SOURCE = "uotcli/native/module.c"
FLAGS = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-DPy_LIMITED_API=0x030B0000"]


class BuildKernels(build_ext):
    """Microsoft's compiler has no vector types, so on Windows the Clang within the ziglang package builds them."""

    def build_extension(self, extension):
        if sys.platform != "win32":
            return super().build_extension(extension)
        output = Path(self.get_ext_fullpath(extension.name))
        output.parent.mkdir(parents=True, exist_ok=True)
        processor = "aarch64" if sysconfig.get_platform() == "win-arm64" else "x86_64"
        command = [sys.executable, "-m", "ziglang", "cc", "-shared", "-target", f"{processor}-windows-gnu", *FLAGS]
        command += [f"-I{folder}" for folder in self.include_dirs]
        command += [SOURCE, str(Path(sys.base_prefix, "libs", "python3.lib")), "-o", str(output)]
        if subprocess.call(command):
            raise CompileError("zig could not build the kernels")
        return None


setup(
    ext_modules=[
        Extension(
            "uotcli.native._simd",
            sources=[SOURCE],
            depends=sorted(glob("uotcli/native/**/*.h", recursive=True)),
            extra_compile_args=FLAGS,
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
