import numpy as np
import pytest
import torch
from dense import Dense
from random_grades import psnr, random_grade, shots
from support import levels_apart, photo

import uotcli
from uotcli.color.match.overlap import shared_boxes
from uotcli.color.render.table import Table

PHOTOS = [photo(name, 300, 240) for name in ("coffee.png", "astronaut.png", "chelsea.png", "rocket.jpg")]


@pytest.mark.parametrize("reframed", [False, True])
def test_a_known_grade_is_recovered(reframed):
    cases = [shots(image, seed, reframed=reframed) for seed, image in enumerate(PHOTOS)]
    assert min(psnr(uotcli.match(source, reference).image, truth) for source, reference, truth in cases) > 42


def test_the_colours_alone_recover_it_where_pixels_cannot_be_aligned(rng):
    source, reference, truth = shots(PHOTOS[1], 5, reframed=False)
    shuffled = rng.permutation(reference.reshape(-1, 3)).reshape(reference.shape)
    assert shared_boxes(source, shuffled) is None
    assert psnr(uotcli.match(source, shuffled).image, truth) > 42


def test_other_proportions_of_the_same_things_are_not_forced():
    source, truth = PHOTOS[1], random_grade(3)(PHOTOS[1])
    pixels = truth.reshape(-1, 3)
    reference = np.vstack([pixels, np.tile(pixels[source.reshape(-1, 3).sum(1) > 450], (3, 1))])[None]
    with pytest.warns(uotcli.UotWarning, match="different things, so the grade is an estimate"):
        matched = uotcli.match(source, reference)
    forced = uotcli.transfer(source, reference, rho=np.inf)
    assert psnr(matched.image, truth) > 33 > psnr(forced.image, truth) + 12


def test_the_overlap_is_found_at_another_size_and_not_between_other_scenes():
    large = photo("astronaut.png", 600, 480)
    first, second = shared_boxes(PHOTOS[1][:200, :210], large[80:, 180:])
    np.testing.assert_allclose([(span.start, span.stop) for span in first], [(40, 200), (90, 210)], atol=2)
    np.testing.assert_allclose([(span.start, span.stop) for span in second], [(0, 320), (0, 240)], atol=4)
    assert all(shared_boxes(PHOTOS[n], PHOTOS[n - 1]) is None for n in range(4))


def test_the_picture_is_exactly_the_lut_and_the_certificate_holds(backend):
    source, reference, _ = shots(PHOTOS[0], 1, reframed=False)
    result = uotcli.match(source, reference, strength=0.7, backend=backend.backend)
    np.testing.assert_array_equal(Table(result.lut())(source), result.image)
    solution, sides = result.solution, result.solution._result.inputs
    dense = Dense.of(
        solution, result.source_colors, result.target_colors, sides.source.measure.weights, sides.target.measure.weights
    )
    assert solution.converged and dense.residual(solution.f, solution.g) < 3e-3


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


@pytest.mark.parametrize("seed", range(6))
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
