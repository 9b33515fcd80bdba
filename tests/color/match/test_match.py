import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
import torch
from dense import Dense
from random_grades import psnr, random_grade, shots
from support import levels_apart, photo

import uotcli
from uotcli.color.match.difference import delta_e, lab_of
from uotcli.color.render.table import Table

PHOTOS = [photo(name, 300, 240) for name in ("coffee.png", "astronaut.png", "chelsea.png", "rocket.jpg")]


@pytest.mark.parametrize("reframed", [False, True])
def test_a_known_grade_is_recovered(reframed):
    cases = [shots(image, seed, reframed=reframed) for seed, image in enumerate(PHOTOS)]
    assert min(psnr(uotcli.match(source, reference).image, truth) for source, reference, truth in cases) > 42


def test_the_colours_alone_recover_it_where_pixels_cannot_be_aligned(rng):
    source, reference, truth = shots(PHOTOS[1], 5, reframed=False)
    shuffled = rng.permutation(reference.reshape(-1, 3)).reshape(reference.shape)
    with pytest.warns(uotcli.UotWarning, match="an estimate from their colours"):
        result = uotcli.match(source, shuffled)
    assert psnr(result.image, truth) > 42
    assert (result.shared, result.difference_before, result.difference_after) == (0, None, None)


def test_the_differences_are_those_of_the_pictures():
    source, reference, truth = shots(PHOTOS[1], 3, reframed=True)
    result = uotcli.match(source, reference, strength=0.5)
    overlap = np.s_[240 - len(source) :, 300 - source.shape[1] :]
    before, after, wanted = (lab_of(image[overlap].reshape(-1, 3) / 255) for image in (source, result.image, truth))
    assert result.shared == pytest.approx(source[overlap].size / source.size, rel=0.12)
    assert result.difference_before == pytest.approx(delta_e(before, wanted).mean(), rel=0.1)
    assert result.difference_after == pytest.approx(delta_e(after, wanted).mean(), rel=0.1)
    figures = {name: getattr(result, name) for name in ("shared", "difference_before", "difference_after")}
    assert figures.items() <= result.solution.summary().items()


def test_the_difference_is_ciede2000():
    # From the test data of Sharma, Wu and Dalal (2005).
    first = np.array([[50, 2.6772, -79.7751], [50, 2.5, 0], [50, 2.5, 0], [60.2574, -34.0099, 36.2677], [50, 0, 0]])
    second = np.array([[50, 0, -82.7485], [73, 25, -18], [50, 0, -2.5], [60.4626, -34.1751, 39.4387], [50, -1, 2]])
    np.testing.assert_allclose(delta_e(first, second), [2.0425, 27.1492, 4.3065, 1.2644, 2.3669], atol=1e-4)
    np.testing.assert_allclose(
        lab_of(np.array([[1.0, 0, 0], [1, 1, 1]])), [[53.24, 80.09, 67.2], [100, 0, 0]], atol=0.01
    )


def test_a_change_of_lighting_is_warned_of():
    relit = (PHOTOS[1] * np.linspace(0.2, 1, 300)[:, None]).astype(np.uint8)
    with pytest.warns(uotcli.UotWarning, match="still differ"):
        assert uotcli.match(PHOTOS[1], relit).shared > 0.8


def test_a_blown_white_outside_the_shared_part_stays_white():
    source = (0.8 * PHOTOS[2]).astype(np.uint8)
    reference = (source[80:] * [0.8, 0.7, 0.55]).astype(np.uint8)
    source[:20] = np.linspace(150, 280, 300).clip(max=255)[:, None]
    result = uotcli.match(source, reference).image
    assert levels_apart(result[80:], reference).mean() < 0.7
    steps = np.diff(result[10].astype(int), axis=0)
    assert result[10, -1].min() == 255 and steps.min() >= 0 and steps.max() <= 4


def test_the_picture_is_exactly_the_lut_and_the_certificate_holds(backend):
    source, reference, _ = shots(PHOTOS[0], 1, reframed=False)
    result = uotcli.match(source, reference, strength=0.7, backend=backend.backend)
    np.testing.assert_array_equal(Table(result.lut())(source), result.image)
    solution, sides = result.solution, result.solution._result.inputs
    dense = Dense.of(
        solution, result.source_colors, result.target_colors, sides.source.measure.weights, sides.target.measure.weights
    )
    assert solution.converged and dense.residual(solution.f, solution.g) < 3e-3


@pytest.mark.filterwarnings("ignore:no part of the source")
@pytest.mark.parametrize("image", [PHOTOS[2], PHOTOS[2][:1, :1], np.zeros((40, 40, 3), np.uint8)])
def test_a_shot_matched_to_itself_comes_back(image):
    np.testing.assert_array_equal(uotcli.match(image, image).image, image)


def test_a_shift_after_inpainting_is_undone_everywhere():
    original, kept = PHOTOS[0], np.ones((240, 300), bool)
    kept[60:180, 80:220] = False
    painted = np.where(kept[..., None], original, PHOTOS[2])
    shifted = np.rint(255 * (painted / 255) ** 1.1 * [0.97, 0.93, 0.88] + 6).astype(np.uint8)
    masks = {"source_mask": kept, "target_mask": kept}
    assert levels_apart(uotcli.match(shifted, original, everywhere=True, **masks).image, painted)[~kept].mean() < 1
    np.testing.assert_array_equal(uotcli.match(shifted, original, **masks).image[~kept], shifted[~kept])


@pytest.mark.parametrize("new", [PHOTOS[2][20:140, 80:220], (60, 110, 200)], ids=["detailed", "flat"])
def test_inpainting_needs_no_mask(new):
    painted = PHOTOS[3].copy()
    painted[20:140, 10:150] = new
    shifted = np.rint(255 * (painted / 255) ** 1.1 * [0.97, 0.93, 0.88] + 6).astype(np.uint8)
    result = uotcli.match(shifted, PHOTOS[3])
    assert levels_apart(result.image, painted)[20:140, 10:150].mean() < 4 < levels_apart(shifted, painted).mean()


def test_only_what_is_opaque_and_unmasked_is_compared():
    source, truth = PHOTOS[1], random_grade(2)(PHOTOS[1])
    reference = np.dstack([truth, np.full((240, 300), 255, np.uint8)])
    reference[:, :120] = np.dstack([source, np.zeros((240, 300), np.uint8)])[:, :120]
    reference[:100, :, :3], wanted = source[:100], np.arange(240)[:, None].repeat(300, 1) >= 100
    result = uotcli.match(source, reference[:, ::-1], source_mask=wanted, everywhere=True)
    assert psnr(result.image, truth) > 40 and result.shared == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_a_strong_grade_under_one_mask_is_not_taken_for_other_content(seed):
    source, kept = PHOTOS[0], np.ones((240, 300), bool)
    kept[100:140, 100:160] = False
    truth = random_grade(seed)(source)
    assert psnr(uotcli.match(source, truth, source_mask=kept, target_mask=kept, everywhere=True).image, truth) > 40


def test_tensors_come_back_as_tensors():
    source, reference, truth = shots(PHOTOS[0], 2, reframed=False)
    result = uotcli.match(torch.tensor(source / 255), torch.tensor(reference))
    assert result.image.dtype == torch.float64 and psnr(255 * result.image.numpy(), truth) > 42


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
def test_every_solve_is_reported():
    source = photo("coffee.png", 60, 40)
    summary = uotcli.match((source * 0.8).astype(np.uint8), photo("rocket.jpg", 60, 40)).solution.summary()
    assert len(summary["solves"]) > 2 and {solve["status"] for solve in summary["solves"]} == {"converged"}
    assert summary["seconds"] == pytest.approx(sum(solve["seconds"] for solve in summary["solves"]))


def test_the_threads_change_nothing_and_opencv_gets_its_own_back(monkeypatch):
    source, reference, _ = shots(PHOTOS[0], 2, reframed=True)
    counts, resize, callers = [], cv2.resize, cv2.getNumThreads()
    two = uotcli.match(source, reference, threads=2)
    monkeypatch.setattr(cv2, "resize", lambda *a, **k: counts.append(cv2.getNumThreads()) or resize(*a, **k))
    np.testing.assert_array_equal(uotcli.match(source, reference, threads=1).image, two.image)
    assert set(counts) == {1} and cv2.getNumThreads() == callers


def test_only_a_match_needs_opencv():
    script = (
        "import sys, numpy, uotcli; sys.modules['cv2'] = None; x = numpy.eye(3)[None]\n"
        "uotcli.transfer(x, x); print('transferred'); uotcli.match(x, x)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "transferred\n" and "pip install opencv-python-headless" in done.stderr


def test_a_shot_in_one_colour_is_matched_to_its_copy_without_a_warning():
    wall = np.full((120, 160, 3), (140, 150, 170), np.uint8)
    for reference in (wall, wall - np.uint8([5, 20, 30])):
        result = uotcli.match(wall, reference)
        assert result.shared > 0.9 and not result.solution.warnings
        assert levels_apart(result.image, reference).max() <= 1


def test_a_blown_white_stays_white_where_nothing_is_shared():
    source = PHOTOS[2].copy()
    source[:20] = np.linspace(150, 280, 300).clip(max=255)[:, None]
    with pytest.warns(uotcli.UotWarning, match="an estimate from their colours"):
        result = uotcli.match(source, (PHOTOS[0] * [0.8, 0.7, 0.55]).astype(np.uint8)).image
    assert result[10, -1].min() == 255 and np.diff(result[10].astype(int), axis=0).max() <= 4


def test_two_matches_run_side_by_side_and_opencv_gets_its_threads_back(monkeypatch):
    source, reference, _ = shots(PHOTOS[0], 2, reframed=False)
    meeting, warp, callers = threading.Barrier(2), cv2.warpPerspective, cv2.getNumThreads()
    monkeypatch.setattr(cv2, "warpPerspective", lambda *a, **k: (meeting.wait(30), warp(*a, **k))[1])
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: uotcli.match(source, reference, threads=1).image, range(2))
    np.testing.assert_array_equal(first, second)
    assert cv2.getNumThreads() == callers
