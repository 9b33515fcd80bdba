"""A GPU that is not there: CPU tensors whose storage is tagged, under the rules that MPS or CUDA would enforce."""

from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

INDEXING = ("__getitem__", "__setitem__")


def is_tagged(tensor):
    return tensor.layout == torch.strided and hasattr(tensor.untyped_storage(), "on_gpu")


class StandIn(TorchFunctionMode):
    def __init__(self, kind):
        super().__init__()
        self.kind, self.operations, self.most_differences = kind, 0, 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = getattr(func, "__name__", ""), dict(kwargs or {})
        if name == "__get__":
            return self._attribute(func, args[0])
        if name == "backward" and self.kind == "mps":  # which would otherwise run outside this mode
            with self:
                engine = torch.autograd.Variable._execution_engine
                return engine.run_backward((args[0],), (torch.ones_like(args[0]),), False, False, (), True, True)
        if name in ("to", "cpu"):
            return self._moved(args[0], args[1:] if name == "to" else ("cpu",), kwargs)
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        on_gpu = any(map(is_tagged, tensors))
        if on_gpu:
            self._check(name, args, kwargs, tensors)
        if name == "numpy":
            return func(args[0].detach().clone() if on_gpu else args[0], **kwargs)
        if kwargs.get("device") is not None:
            on_gpu, kwargs["device"] = torch.device(kwargs["device"]).type == self.kind, "cpu"
        result = func(*args, **kwargs)
        return self._tagged(result) if on_gpu else result

    def _attribute(self, getter, tensor):
        answers = {"device": torch.device(self.kind, 0), "is_cpu": False, f"is_{self.kind}": True}
        name = getattr(getter.__self__, "__name__", "")
        return answers[name] if name in answers and is_tagged(tensor) else getter(tensor)

    def _moved(self, tensor, args, kwargs):
        on_gpu, dtype = is_tagged(tensor), tensor.dtype
        for value in (*args, kwargs.get("device"), kwargs.get("dtype")):
            if isinstance(value, torch.Tensor):
                on_gpu, dtype = is_tagged(value), value.dtype
            elif isinstance(value, torch.dtype):
                dtype = value
            elif isinstance(value, str | torch.device):
                on_gpu = torch.device(value).type == self.kind
        if self.kind == "mps" and is_tagged(tensor) and dtype == torch.float64:
            raise TypeError("cannot convert an MPS tensor to float64")
        moved = tensor.to(dtype, copy=on_gpu != is_tagged(tensor) or kwargs.get("copy", False))
        return self._tagged(moved) if on_gpu else moved

    def _check(self, name, args, kwargs, tensors):
        self.operations += 1
        if name == "__array__" or (name == "numpy" and not kwargs.get("force")):
            raise TypeError(f"can't convert a {self.kind} tensor to NumPy")
        if name in INDEXING and is_tagged(args[0]):  # indices may be on the host
            tensors = [each for each in args[2:] if isinstance(each, torch.Tensor)]
        if any(tensor.ndim and not is_tagged(tensor) for tensor in tensors):
            raise RuntimeError(f"{name}: found two devices, {self.kind} and cpu")
        if name == "cdist":
            self.most_differences = max(self.most_differences, args[0].numel() * len(args[1]))

    def _tagged(self, result):
        for tensor in (leaf for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)):
            if self.kind == "mps" and tensor.dtype == torch.float64:
                raise TypeError("MPS has no float64")
            tensor.untyped_storage().on_gpu = True
        return result


@contextmanager
def standing_in(kind, monkeypatch):
    if kind == "mps":
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
        monkeypatch.setattr("uotcli.backend.gpus.sys", type("OnAMac", (), {"platform": "darwin", "modules": {}}))
    else:
        card = type("Card", (), {"name": "stand-in", "total_memory": 2**33, "major": 8, "minor": 0})
        answers = {"is_available": True, "device_count": 1, "current_device": 0, "get_device_properties": card}
        for name, answer in answers.items():
            monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
        monkeypatch.setattr("uotcli.kernels.pairs.fused_gpu.can_run_on", lambda device: False)
    with StandIn(kind) as mode:
        yield mode
