import itertools

import cv2
import numpy as np
import pytest
from harness import load_photo
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grades import psnr, random_grade
from support import photo

import uotcli
from uotcli.color.layers import fit_whole
from uotcli.color.match.difference import delta_e, lab_of
from uotcli.color.match.search import shared_spots
from uotcli.color.match.view import View
from uotcli.color.shot import Shot, spread_views
from uotcli.options import GradeOptions
from uotcli.solvers.job import Job

SCENE, GRADE = photo("astronaut.png", 400, 400), random_grade(1)
OTHERS = [photo(name, 240, 180) for name in ("coffee.png", "chelsea.png", "rocket.jpg")]
GRADED = GRADE(SCENE)


def beside_another_scene(image):
    frame = photo("coffee.png", 400, 400).copy()
    frame[250:350, 40:140] = cv2.resize(image, (100, 100), interpolation=cv2.INTER_AREA)
    return frame


def with_parallax(image):
    rows, columns = np.indices(image.shape[:2], np.float32)
    return cv2.remap(image, columns + 8 * np.sin(rows / 50), rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


@pytest.mark.parametrize(
    ("reference", "share"),
    [
        pytest.param(np.rot90(GRADED[100:]), 0.75, id="turned"),
        pytest.param(GRADED[:, :99:-1], 0.75, id="mirrored"),
        pytest.param(np.pad(GRADED, ((70, 70), (0, 0), (0, 0))), 1, id="letterboxed"),
        pytest.param(beside_another_scene(GRADED), 1, id="small"),
        pytest.param(with_parallax(GRADED), 1, id="parallax"),
    ],
)
def test_any_framing_is_found(reference, share):
    result = uotcli.match(SCENE, reference)
    assert psnr(result.image, GRADED) > 38 and result.shared == pytest.approx(share, abs=0.15)


def test_a_close_up_is_found_in_the_wide_shot():
    close = cv2.resize(SCENE[40:140, 130:230], (400, 400), interpolation=cv2.INTER_CUBIC)
    assert psnr(uotcli.match(close, GRADED).image, GRADE(close)) > 38


def test_a_small_product_on_a_plain_backdrop_is_found():
    source, moved = np.full((2, 400, 500, 3), 235, np.uint8)
    source[100:170, 100:170] = moved[200:270, 300:370] = photo("astronaut.png", 70, 70)
    result = uotcli.match(source, GRADE(moved))
    assert result.shared > 0 and psnr(result.image[100:170, 100:170], GRADE(source)[100:170, 100:170]) > 35


def test_other_scenes_share_nothing_even_with_the_same_bars_and_caption():
    framed = [np.pad(image, ((30, 30), (0, 0), (0, 0))) for image in OTHERS]
    views = [View(cv2.putText(image, "Studio 26", (160, 200), 0, 0.4, (255, 255, 255))) for image in framed]
    assert not any(shared_spots([first], [second]) for first, second in itertools.permutations(views, 2))


def test_one_grade_comes_from_whichever_frames_and_references_overlap():
    sources = [View(image) for image in (SCENE[:200, :240], OTHERS[0], SCENE[200:, 160:])]
    references = [View(image) for image in (OTHERS[1], GRADED[160:, 120:], GRADED[:240, :280])]
    grading = fit_whole(Job(), sources, references, GradeOptions())
    assert psnr(grading.only_map.lut(SCENE), GRADED) > 42
    assert [found.mean() for found in grading.comparison.compared] == pytest.approx([1, 0, 1], abs=0.1)


@pytest.mark.filterwarnings("error")
def test_a_plain_gradient_is_found_only_in_an_aligned_copy():
    ramp = np.linspace(100, 130, 200).astype(np.uint8)[None, :, None] * np.ones((150, 1, 3), np.uint8)
    assert shared_spots([View(ramp)], [View(ramp + 20)]).share > 0.9
    for other in (ramp[::-1, ::-1], ramp.swapaxes(0, 1), np.full_like(ramp, 90)):
        assert shared_spots([View(ramp)], [View(other)]) is None


def test_many_pictures_are_thinned_evenly():
    views = spread_views(Shot(np.full((2, 2, 3), level, np.uint8)) for level in range(150))
    assert [view.rgb.max() for view in views] == list(range(0, 150, 4))


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 5, 24, 27, 50, 400]), min_size=4, max_size=4), st.sampled_from(["u2", "f2", "f8"]))
def test_any_size_and_type_is_taken(sides, kind):
    source, truth = (image[: sides[0], : sides[1]] for image in (SCENE, GRADED))
    reference = GRADED[: max(sides[0], min(sides[2], 30)), : max(sides[1], min(sides[3], 30))]
    scale = 257 if kind == "u2" else 1 / 255
    result = uotcli.match((source * float(scale)).astype(kind), reference)
    assert result.image.dtype == kind and np.isfinite(result.image).all()
    assert not result.shared or psnr(result.image.astype(float) / scale, truth) > psnr(source, truth) + 10


@pytest.mark.parametrize(("pair", "most"), [("card_shirt-card", 3.3), ("weir_2-weir_3", 3), ("knight_4-knight_6", 1.3)])
def test_real_shots_agree_at_spots_found_independently(public_data, pair, most):
    source, reference = (load_photo(public_data / "shots" / f"{name}.jpg") for name in pair.split("-"))
    x1, y1, x2, y2 = np.loadtxt(public_data / "shots" / "spots" / f"{pair}.csv", int, delimiter=",", skiprows=1).T
    result, wanted = (cv2.blur(image / 255, (7, 7)) for image in (uotcli.match(source, reference).image, reference))
    assert delta_e(lab_of(result[y1, x1]), lab_of(wanted[y2, x2])).mean() < most
