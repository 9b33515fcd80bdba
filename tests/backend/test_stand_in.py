"""Every command and public function, to its end, on a stand-in for each kind of GPU."""

import json
import pickle

import numpy as np
import pytest
import torch
from stand_in import standing_in
from support import ROOT, levels_apart, photo, pixels, summary_of

import uotcli


@pytest.fixture(params=["mps", "cuda"])
def gpu(request, monkeypatch):
    with standing_in(request.param, monkeypatch) as mode:
        yield mode
    assert mode.operations


def test_the_stand_in_refuses_what_the_device_would(gpu):
    ones = torch.ones(3, device=gpu.kind)
    assert (2 * ones).device.type == gpu.kind and ones.cpu().is_cpu
    for attempt in (
        ones.numpy,
        lambda: np.asarray(ones),
        lambda: ones + torch.ones(3),
        lambda: torch.ones(3)[ones > 0],
    ):
        with pytest.raises((TypeError, RuntimeError), match=gpu.kind):
            attempt()
    if gpu.kind == "mps":
        with pytest.raises(TypeError, match="float64"):
            ones.double()


def everything(solution, y, has_points):
    found = [solution.f, solution.g, solution.source_marginal, solution.target_marginal, solution.apply(y)]
    found += [solution.apply_transposed(solution.source_marginal), solution.plan().toarray()]
    if has_points:
        found += [solution.map(), solution.map(y), solution.source_potential(y), solution.target_potential(y)]
    found += [[solution.summary()[name] for name in ("objective", "lower", "upper", "transport_cost")]]
    return [np.asarray(each.cpu() if isinstance(each, torch.Tensor) else each) for each in found]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cost": "euclidean", "kernel": "tiles"},
        {"cost": "cosine", "source_penalty": "chi2", "target_penalty": "balanced"},
        {"source_penalty": "tv", "target_penalty": "tv", "divergence": True},
        {"solver": "pasgd", "max_iter": 30, "tol": None},
        {"solver": "anag-paper", "max_iter": 30},
        {"cost_matrix": True},
    ],
)
@pytest.mark.parametrize("given_there", [False, True])
@pytest.mark.filterwarnings("ignore:not converged")
def test_solve(rng, gpu, settings, given_there):
    x, y, a = (torch.tensor(rng.random(shape), dtype=torch.float32) for shape in ((30, 2), (20, 2), 30))
    a[:3], x[0] = 0, 1e3
    settings, results = {"eps": 0.1, "tol": 1e-3, "normalize": True, **settings}, []
    for device in ("cpu", gpu.kind):
        x, y, a = (each.to(device if given_there else "cpu") for each in (x, y, a))
        inputs = {"cost_matrix": torch.cdist(x, y)} if "cost_matrix" in settings else {"x": x, "y": y}
        solution = uotcli.solve(**settings | inputs, a=a, device=device)
        assert solution.device.startswith(device) and solution.f.device == x.device
        results.append(everything(solution, y, "x" in inputs))
    for ours, expected in zip(*results, strict=True):
        np.testing.assert_allclose(ours[1:], expected[1:], atol=5e-3)


def test_samples(rng, gpu, monkeypatch):
    monkeypatch.setattr("uotcli.solution.sampling.FEW_PAIRS", 0)
    x, y = (torch.tensor(rng.random((count, 2)), dtype=torch.float32).to(gpu.kind) for count in (30, 300))
    solution = uotcli.solve(x, y, eps=0.02, tol=1e-3, device=gpu.kind)
    (i, j), between = solution.sample(2000), solution.interpolate(0.5, 2000)
    assert i.device == between.device == x.device and (between - (x[i] + y[j]) / 2).abs().max() < 1e-5
    assert float((x[i] - y[j]).square().sum(1).mean()) == pytest.approx(solution.transport_cost / solution.mass, 0.1)


def test_track(uot, rng, gpu, monkeypatch):
    monkeypatch.setattr("uotcli.clouds.track.hold_out.JUDGED_CELLS", 50)
    table, found = np.c_[rng.random((45, 2)), np.arange(45) % 3, np.arange(45) % 2, rng.random(45) + 1], []
    np.save("c.npy", table)
    for device in ("cpu", gpu.kind):
        given = torch.tensor(table, dtype=torch.float32).to(device)
        course = uotcli.track(
            given[:, :2], given[:, 2], labels=given[:, 3], growth=given[:, 4], device=device, tol=1e-3
        )
        answers = [course.fates, course.growth, course.transitions(0, 2), course.at(0.5).mean(0)]
        answers += [course.ancestors(given[:, 3] > 0, 0), course.descendants([0], 2)]
        assert {each.device for each in answers} == {given.device} and course.solutions[0].device.startswith(device)
        flags = "--time", 3, "--labels", 4, "--at", 1, "--hold-out", "--tol", 1e-3
        uot("track", "c.npy", *flags, "--device", device, "-o", device)
        found.append([*(each.cpu().numpy() for each in answers), summary_of(device)["hold_out"][0]["error"]])
    for ours, expected in zip(*found, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-2)


def test_predicted_labels(uot, clouds, gpu):
    np.save("a.npy", np.c_[clouds[0], clouds[0][:, 0] > 0.5])
    for device in ("cpu", gpu.kind):
        uot("solve", "a.npy", "b.npy", "--labels", 3, "--device", device, "--tol", 1e-3, "-o", device)
    tables = (np.loadtxt(f"{device}/target_rows.csv", delimiter=",", skiprows=1) for device in ("cpu", gpu.kind))
    np.testing.assert_allclose(*tables, atol=0.02)


def test_streams_warm_starts_and_interrupts(rng, gpu):
    x, y = torch.tensor(rng.random((2, 30, 2)), dtype=torch.float32).to(gpu.kind)
    settings = {"eps": 0.1, "tol": 1e-3, "device": gpu.kind}

    def stop(progress):
        assert pickle.dumps(progress.solution().summary())
        raise KeyboardInterrupt

    with pytest.raises(uotcli.Interrupted) as interrupt:
        uotcli.solve(x, y, callback=stop, **settings)
    whole = uotcli.solve(x, y, init=interrupt.value.solution, **settings)
    online = uotcli.solve(iter([x] * 60), y, eps=0.1, device=gpu.kind)
    assert online.summary()["device"].startswith(gpu.kind) and (online.map(x) - whole.map()).abs().max() < 0.02


@pytest.mark.parametrize("settings", [{}, {"kernel": "tiles"}, {"device": True, "source_penalty": "tv"}])
def test_loss(rng, gpu, settings):
    points, found = torch.tensor(rng.random((2, 12, 2)), dtype=torch.float32), []
    for device in ("cpu", gpu.kind):
        x, a = points[0].clone().requires_grad_(), torch.full((12,), 1 / 12, requires_grad=True)
        there = {**settings, "device": device} if "device" in settings else settings
        value, solution = uotcli.loss(
            x.to(device), points[1].to(device), a.to(device), eps=0.1, rho=1, tol=1e-3, return_solution=True, **there
        )
        assert value.device.type == device and solution.converged
        value.cpu().backward()
        found.append([value.cpu(), x.grad.cpu(), a.grad.cpu()])
    torch.testing.assert_close(*found, atol=2e-3, rtol=0)


@pytest.mark.parametrize("function", [uotcli.transfer, uotcli.match])
@pytest.mark.filterwarnings("ignore:.*from their colours")
def test_pictures(gpu, function):
    source = photo("coffee.png", 20, 14)
    images = [torch.tensor(image) for image in (source, source // 2 + 40)]
    ours, expected = function(*(image.to(gpu.kind) for image in images), device=gpu.kind), function(*images)
    assert ours.solution.summary()["device"].startswith(gpu.kind) and ours.lut(3).device == ours.image.device
    assert levels_apart(ours.image.cpu().numpy(), expected.image.numpy()).mean() < 0.5


CELLS = ROOT / "sample_clouds" / "cells.csv"


@pytest.mark.parametrize(
    "arguments",
    [
        ["a.npy", "b.npy", "--map", "--plan"],
        ["a.npy", "b.npy", "--divergence", "--target-penalty", "kl", "--kernel", "tiles"],
        ["a.npy", "b.npy", "--solver", "pasgd", "--max-iter", 40, "--tol", 0.5],
        ["--cost-matrix", "a.npy", "--plan"],
        [CELLS, CELLS, "--source-where", "day=2", "--target-where", "day=4", "--labels", "cell_type"],
    ],
)
def test_the_solve_command(uot, clouds, gpu, monkeypatch, arguments):
    monkeypatch.setitem(uotcli.options.STREAMED_FROM, "pasgd", 0)
    for device in ("cpu", gpu.kind):
        uot("solve", *arguments, "--device", device, "-o", device)
    ours, expected = summary_of(gpu.kind), summary_of("cpu")
    assert ours["device"].startswith(gpu.kind) and ours["files"] == expected["files"]
    assert ours["transport_cost"] == pytest.approx(expected["transport_cost"], rel=5e-3)


@pytest.mark.parametrize("arguments", [["transfer"], ["transfer", "--raw", "--lut-size", 5], ["match"]])
@pytest.mark.slow
def test_the_picture_commands(uot, photos, gpu, arguments):
    for device in ("cpu", gpu.kind):
        outputs = "-o", f"{device}.png", "--lut", f"{device}.cube", "--preview", "preview.jpg"
        printed = uot(*arguments, "src.png", "tgt.png", "--device", device, *outputs, "--json")
        assert json.loads(printed.out)["device"].startswith(device)
    assert levels_apart(pixels("cpu.png"), pixels(f"{gpu.kind}.png")).mean() < 0.5


def test_the_self_check_goes_as_far_as_a_command_does(uot, gpu, monkeypatch):
    monkeypatch.setattr("uotcli.cli.self_check.CPUS", ())
    assert uot("info", "--check").out.count(f"{gpu.kind}:0, torch") >= 5
    monkeypatch.setattr("uotcli.solution.plan.Plan.transport_cost", lambda *_: np.nan)
    assert "FAILED" in uot("info", "--check", status=1).out


def test_mps_is_never_asked_for_too_many_differences_at_once(rng, monkeypatch):
    monkeypatch.setattr("uotcli.backend.arrays.MPS_DIFFERENCES", 50_000)
    x, y = rng.random((2, 100, 40))
    with standing_in("mps", monkeypatch) as mode:
        ours = uotcli.solve(x, y, cost="euclidean", device="mps", eps=0.2, tol=1e-3)
        assert ours.transport_cost == pytest.approx(uotcli.solve(x, y, cost="euclidean", eps=0.2).transport_cost, 1e-3)
    assert 0 < mode.most_differences <= 50_000
