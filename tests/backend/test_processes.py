"""How ranks settle their devices, with threads for the ranks and made-up GPUs."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import torch

from uotcli.backend import processes
from uotcli.backend.devices import Device
from uotcli.errors import InputError


@pytest.fixture
def settle(monkeypatch):
    """Takes each rank's (host, local rank, GPUs on the host, fault), and gives its (device, transport, notes)."""
    own, barrier, parts = threading.local(), threading.Barrier(2, timeout=30), {}

    def all_reduce(tensor, group):
        parts[own.rank] = tensor.clone()
        barrier.wait()
        tensor.copy_(sum(parts.values()))

    monkeypatch.setattr(torch.distributed, "all_reduce", all_reduce)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: True)
    monkeypatch.setattr(torch.distributed, "new_group", lambda backend, timeout: backend)
    monkeypatch.setattr(torch.cuda, "set_device", lambda name: None)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda name: SimpleNamespace(uuid=name))
    monkeypatch.setattr(processes, "visible_gpus", lambda kind: [Device(f"cuda:{i}", "torch") for i in range(own.gpus)])
    monkeypatch.setattr(processes, "fault_of", lambda gpu: own.fault)
    monkeypatch.setattr(processes, "platform", SimpleNamespace(node=lambda: own.host))
    monkeypatch.setattr(processes, "os", SimpleNamespace(environ=SimpleNamespace(get=lambda *name: own.local_rank)))

    def one(rank, machine, wanted):
        own.rank, (own.host, own.local_rank, own.gpus, own.fault) = rank, machine
        try:
            group, device, notes = processes.agree_on_devices(processes.ProcessGroup(rank, 2), wanted)
        except InputError as error:
            return str(error)
        return device, group.nccl or "gloo", len(notes)

    with ThreadPoolExecutor(2) as pool:
        yield lambda wanted, *machines: list(pool.map(one, range(2), machines, [wanted] * 2))


@pytest.mark.parametrize(
    ("wanted", "first", "second", "devices", "transport", "notes"),
    [
        ("auto", ("a", 0, 2, None), ("a", 1, 2, None), ["cuda:0", "cuda:1"], "nccl", 0),
        ("auto", ("a", 0, 1, None), ("b", 0, 1, None), ["cuda:0", "cuda:0"], "nccl", 0),
        ("auto", ("a", 0, 1, None), ("a", 1, 1, None), ["cuda:0", "cuda:0"], "gloo", 0),
        ("cuda:1", ("a", 0, 2, None), ("a", 1, 2, None), ["cuda:1", "cuda:1"], "gloo", 0),
        ("auto", ("a", 0, 1, None), ("b", 0, 0, None), ["cpu", "cpu"], "gloo", 1),
        ("auto", ("a", 0, 2, None), ("a", 1, 2, "too old"), ["cpu", "cpu"], "gloo", 1),
        ("auto", ("a", 0, 0, None), ("a", 1, 0, None), ["cpu", "cpu"], "gloo", 0),
        ("cpu", ("a", 0, 2, None), ("a", 1, 2, None), ["cpu", "cpu"], "gloo", 0),
    ],
)
def test_the_ranks_agree(settle, wanted, first, second, devices, transport, notes):
    assert settle(wanted, first, second) == [(device, transport, notes) for device in devices]


def test_every_rank_refuses_a_named_gpu_that_one_of_them_lacks(settle):
    first, second = settle("cuda", ("a", 0, 1, None), ("b", 0, 0, None))
    assert first == second and "rank 1 has no usable CUDA device" in first
