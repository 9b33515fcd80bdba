import io

import numpy as np
import pytest
from PIL import Image
from support import levels_apart, photo

import uotcli

ROWS, COLUMNS = np.mgrid[:300, :400]
RIDGE = 150 + 30 * np.sin(COLUMNS / 25)
SKY = ROWS < RIDGE
RED, GREEN, YELLOW = (255, 0, 0), (0, 255, 0), (128, 128, 0)


def scene(above, below):
    shading = 20 * np.sin(COLUMNS / 60 + ROWS / 90)[..., None]
    return (np.where(SKY[..., None], above, below) + shading).astype(np.uint8)


def painted(inside, first=RED, second=GREEN):
    return np.where(inside[..., None], first, second).astype(np.uint8)


def roughened(image, size):
    Image.fromarray(image).resize(size, Image.LANCZOS).save(file := io.BytesIO(), "JPEG", quality=60)
    return np.array(Image.open(file))


# Left to itself, transport would send the light sky to the light ground.
SOURCE, TARGET = scene((170, 200, 230), (60, 70, 40)), scene((40, 30, 90), (225, 190, 120))


@pytest.mark.parametrize("smooth", [0, 1])
@pytest.mark.parametrize(
    "regions",
    [
        painted(SKY),
        roughened(painted(SKY), (400, 300)),
        roughened(painted(ROWS < RIDGE + 1.5), (133, 100)),
        roughened(painted(ROWS < RIDGE - 3), (900, 680)),
    ],
    ids=["exact", "JPEG", "small and too low", "large and too high"],
)
def test_sky_goes_to_sky_with_a_seam_on_the_edge_and_no_halo(regions, smooth):
    result = uotcli.transfer(SOURCE, TARGET, source_regions=regions, target_regions=regions, smooth=smooth)
    assert len(result.regions) == 2 and all(solution.converged for solution in result.regions.values())
    assert levels_apart(result.image, TARGET)[:, :-5].max() <= 6  # but for a wedge that the frame cuts off


def test_each_region_is_a_transfer_of_its_own():
    source, target = photo("coffee.png", 400, 300), photo("astronaut.png", 400, 300)
    left = COLUMNS < 200
    result = uotcli.transfer(source, target, source_regions=painted(left), target_regions=painted(SKY), smooth=0).image
    alone = uotcli.transfer(source, target, source_mask=left, target_mask=SKY, smooth=0, rho=10).image
    assert levels_apart(result, alone)[:, :180].mean() < 2


def greys(source, regions):
    """The result when red regions turn black, green ones light grey and yellow ones middle grey."""
    target = np.uint8([[[0] * 3, [200] * 3, [100] * 3]])
    maps = {"source_regions": regions, "target_regions": np.uint8([[RED, GREEN, YELLOW]])}
    return uotcli.transfer(source, target, **maps).image[..., 0].astype(int)


@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_border_across_the_sky_is_feathered_widely_and_the_ridge_stays_crisp(step):
    regions = np.where(SKY[..., None], painted(COLUMNS < 200), np.uint8(YELLOW))[::step, ::step]
    result, sky = greys(SOURCE[::step, ::step], regions), SKY[::step, ::step]
    for row in result[[0, 60 // step, 110 // step]]:
        assert row[: len(row) // 4].max() <= 2 and row[-len(row) // 4 :].min() >= 198
        assert ((row > 20) & (row < 180)).mean() > 0.12 and np.abs(np.diff(row)).max() <= 5 * step
    assert np.abs(result[~sky] - 100).max() <= 3


@pytest.mark.parametrize("radius", [10, 20, 40])
def test_a_small_region_with_no_edge_keeps_its_colour_and_does_not_glow_far(radius):
    away = np.hypot(ROWS - 150, COLUMNS - 200)
    result = greys(np.full((300, 400, 3), 120, np.uint8), painted(away > radius))
    assert result[150, 200] >= 170 and result[away > 2.5 * radius].max() <= 4


def test_a_blend_of_two_paints_is_not_taken_for_a_third():
    regions = painted(SKY)
    regions[260:, :60] = YELLOW
    target = TARGET.copy()
    target[260:, :60] = (0, 255, 255)
    rough = roughened(regions, (200, 150))
    result = uotcli.transfer(SOURCE, target, source_regions=rough, target_regions=regions)
    assert len(result.regions) == 3 and levels_apart(result.image, TARGET)[:230].max() <= 8


def test_a_region_that_the_target_lacks_takes_all_of_it():
    with pytest.warns(uotcli.UotWarning, match="no region #0000ff"):
        result = uotcli.transfer(SOURCE, TARGET, source_regions=painted(SKY, (0, 0, 255)), target_regions=painted(SKY))
    np.testing.assert_allclose(result.image[SKY].mean(0), TARGET.mean((0, 1)), atol=8)
    with pytest.raises(uotcli.InputError, match="one map"):
        result.lut()


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (photo("coffee.png", 400, 300), "not a map of regions"),
        (painted(SKY).swapaxes(0, 1), "not the shape"),
        (None, "go together"),
    ],
)
def test_what_is_no_map_is_refused(regions, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.transfer(SOURCE, TARGET, source_regions=regions, target_regions=painted(SKY))
