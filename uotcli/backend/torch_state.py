"""The settings of torch that would change an answer, each put right for a while."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

TF32_ROUNDOFF = 2.0**-10
TF32_OVERRIDES = ("TORCH_ALLOW_TF32_CUBLAS_OVERRIDE", "NVIDIA_TF32_OVERRIDE")
PROBE_SIDE = 128  # large enough for the tensor cores

_counting = threading.Lock()


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """No autocast, no graph, and ordinary tensors, which can still be used after an inference mode has ended."""
    with ExitStack() as stack:
        for kind in ("cpu", "cuda", "mps"):
            if torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.no_grad())
        yield


@contextmanager
def full_precision_products() -> Iterator[None]:
    """No TF32 or bfloat16 in float32 products. Since 2.9 torch has two sets of switches, and errs if they disagree."""
    libraries = (torch.backends.cuda, torch.backends.mkldnn) if hasattr(torch.backends, "fp32_precision") else ()
    switches = [(library.matmul, library.matmul.fp32_precision) for library in libraries]
    for switch, _ in switches:
        switch.fp32_precision = "ieee"
    overall = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall)
        for switch, precision in switches:
            switch.fp32_precision = "none"  # inherited, which reads the same as if it had been set
            if switch.fp32_precision != precision:
                switch.fp32_precision = precision


@contextmanager
def torch_threads(count: int | str) -> Iterator[None]:
    """For this thread. torch also gives the count to any thread that first asks meanwhile, which then keeps it."""
    with _counting:
        before = torch.get_num_threads()
        if changes := count not in ("auto", before):
            torch.set_num_threads(int(count))
            (other := threading.Thread(target=torch.set_num_threads, args=(before,))).start()
            other.join()
    try:
        yield
    finally:
        if changes:
            torch.set_num_threads(before)


def product_roundoff(device: str) -> float:
    """That of a float32 product's inputs. The environment can force TF32 or bfloat16 past every switch, so try it."""
    values = torch.linspace(1, 2, PROBE_SIDE**2, dtype=torch.float32, device=device).reshape(PROBE_SIDE, PROBE_SIDE)
    lost = float((values @ torch.eye(PROBE_SIDE, dtype=torch.float32, device=device) - values).abs().max())
    # cuBLAS may still use full precision for a product as small as that one.
    forced = any(os.environ.get(name, "0") not in ("", "0") for name in TF32_OVERRIDES) and device.startswith("cuda")
    return max(torch.finfo(torch.float32).eps, 2 * lost, TF32_ROUNDOFF * forced)
