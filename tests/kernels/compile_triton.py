"""Compiles every variant of the GPU's programs for one architecture, without a GPU, and prints what each one takes."""

import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from uotcli.kernels.pairs import triton_programs as programs
from uotcli.kernels.pairs.fused_gpu import product_precision

ARCHITECTURE = int(sys.argv[1])
CUOBJDUMP = Path(triton.__file__).parent / "backends" / "nvidia" / "bin" / "cuobjdump"

variants = [(programs.sum_rows, {"averages": averages}) for averages in (False, True)]
variants += [(programs.sum_columns, {}), (programs.draw_entries, {})]
for (program, more), squared in itertools.product(variants, (True, False)):
    constants = {"squared": squared, "precision": product_precision(divmod(ARCHITECTURE, 10)), **more}
    types = {
        **dict.fromkeys(programs.SIZES, "i32"),
        **dict.fromkeys(constants, "constexpr"),
        "starts": "*i32",
        "drawn": "*i32",
    }
    signature = {name: types.get(name, "*fp32") for name in program.arg_names}
    # As at a launch: torch aligns its tensors to 16 bytes.
    aligned = {(place,): [["tt.divisibility", 16]] for place, kind in enumerate(signature.values()) if kind[0] == "*"}
    compiled = triton.compile(
        ASTSource(program, signature, constants, aligned),
        GPUTarget("cuda", ARCHITECTURE, 32),
        programs.launch_options(squared),
    )
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(compiled.asm["cubin"])
        usage = subprocess.run([CUOBJDUMP, "-res-usage", file.name], check=True, capture_output=True, text=True).stdout
    figures = {name.lower(): int(value) for name, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)}
    report = {"program": program.__name__, **constants, **figures, "shared": compiled.metadata.shared}
    print(
        json.dumps({**report, "float64": ".f64" in compiled.asm["ptx"], "tensor_cores": "mma" in compiled.asm["ptx"]})
    )
