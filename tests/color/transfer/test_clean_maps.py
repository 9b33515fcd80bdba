import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from support import levels_apart, photo

import uotcli
from uotcli.color.render.table import Table

COFFEE, CAT, ASTRONAUT = (photo(name, 120, 80) for name in ("coffee.png", "chelsea.png", "astronaut.png"))
SWATCH = np.uint8([[[38, 70, 83], [42, 157, 143], [231, 111, 81], [233, 196, 106], [244, 162, 97]]])
SEPIA = (np.arange(256)[:, None] * [1.351, 1.203, 0.937]).clip(0, 255).round().astype(np.uint8)


def through_jpeg(image, quality=75):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def grey_of(image):
    return np.array(Image.fromarray(image).convert("L"))


@pytest.mark.parametrize("settings", [{}, {"smooth": 0}, {"smooth": 5}, {"keep_luminance": True}, {"rho": np.inf}])
def test_a_black_and_white_target_gives_a_neutral_picture_and_lut(settings):
    result = uotcli.transfer(ASTRONAUT, np.dstack([grey_of(CAT)] * 3), **settings)
    assert np.ptp(result.image, axis=2).max() <= 1 and result.image.std() > 20
    assert np.ptp(result.lut(), axis=3).max() < 1 / 255


@pytest.mark.parametrize("coded", [np.asarray, through_jpeg])
@pytest.mark.parametrize("smooth", [0, 1])
def test_a_sepia_target_gives_sepia(coded, smooth):
    result = uotcli.transfer(COFFEE, coded(SEPIA[grey_of(photo("astronaut.png", 400, 400))]), smooth=smooth).image
    strays = KDTree(SEPIA).query(result.reshape(-1, 3))[0]
    assert strays.mean() < (1.5 if coded is np.asarray else 3.5) and strays.max() < (5 if coded is np.asarray else 12)


def test_a_toned_picture_sent_to_nearly_itself_comes_back():
    sepia = through_jpeg(SEPIA[grey_of(ASTRONAUT)], 90)
    assert (
        levels_apart(uotcli.transfer(sepia, np.vstack([sepia.reshape(-1, 1, 3), sepia[:1, :1]])).image, sepia).max()
        <= 1
    )


@pytest.mark.parametrize("target", [COFFEE, ASTRONAUT])
def test_ringing_on_a_flat_background_leaves_no_stains(target):
    page = Image.new("RGB", (160, 160), "white")
    page.paste(Image.fromarray(photo("rocket.jpg", 70, 70)), (21, 27))
    ImageDraw.Draw(page).ellipse((80, 80, 150, 150), outline=(200, 30, 40), width=9)
    source = through_jpeg(np.array(page))
    near_white = (source >= 250).all(2)
    raw, clean = (uotcli.transfer(source, target, smooth=0, raw=raw).image for raw in (True, False))
    assert levels_apart(raw[near_white], raw[0, 0]).max() > 12 >= levels_apart(clean[near_white], clean[0, 0]).max()


@pytest.mark.parametrize(("rho", "most"), [(1, 1.5), (100, 1.6)])
def test_the_blocks_of_a_jpeg_sky_are_not_amplified(rng, rho, most):
    ramp = np.linspace([90, 140, 210], [150, 180, 225], 400)[:, None] + np.linspace(0, 6, 400)[:, None]
    sky = through_jpeg((ramp + rng.normal(size=ramp.shape)).round().astype(np.uint8))

    def blotches(image):
        return (image - gaussian_filter(image.astype(float), (6, 6, 0)))[30:-30, 30:-30].std()

    assert blotches(uotcli.transfer(sky, COFFEE, rho=rho).image) < most * blotches(sky)
    assert blotches(uotcli.transfer(sky, COFFEE, raw=True).image) > 3 * blotches(sky)


@pytest.mark.parametrize("rho", [100, np.inf])
def test_a_large_rho_gives_the_targets_histograms(rho):
    result = uotcli.transfer(CAT, COFFEE, rho=rho).image
    ours, theirs = (np.sort(image.reshape(-1, 3), axis=0) for image in (result, COFFEE))
    assert levels_apart(ours, theirs).mean() < 1.5


@pytest.mark.parametrize("coded", [np.asarray, through_jpeg])
def test_a_few_flat_colours_give_gradients(coded):
    swatch = coded(SWATCH.repeat(200, 0).repeat(150, 1))

    def flat_share(**settings):
        image = uotcli.transfer(ASTRONAUT, swatch, **settings).image
        return (KDTree(SWATCH[0]).query(image.reshape(-1, 3))[0] < 8).mean()

    assert flat_share() < 0.6 * flat_share(eps=0.005)
    assert uotcli.transfer(ASTRONAUT, swatch, raw=True).solution.eps == 0.005


def test_photos_are_not_taken_for_swatches():
    on_white = np.full((400, 400, 3), 255, np.uint8)
    on_white[:80, :120] = CAT
    for target in (CAT, on_white, np.dstack([grey_of(CAT)] * 3), CAT // 16):
        assert uotcli.transfer(COFFEE, target).solution.eps == 0.005


def test_the_picture_without_the_spatial_filter_is_exactly_the_lut():
    result = uotcli.transfer(COFFEE, CAT, smooth=0, strength=0.8)
    for size in (33, 65):
        assert levels_apart(Table(result.lut(size))(COFFEE), result.image).max() <= 1
