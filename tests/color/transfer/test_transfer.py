import numpy as np
import pytest
import torch
from dense import Dense
from scipy.linalg import sqrtm
from scipy.ndimage import uniform_filter
from scipy.spatial.distance import cdist
from scipy.special import softmax
from support import levels_apart, photo

import uotcli
from uotcli.color.render import pixels

SOURCE, TARGET = photo("coffee.png", 96, 64), photo("astronaut.png", 64, 64)
TINY = photo("coffee.png", 18, 12), photo("astronaut.png", 14, 14)


def dense_map(source, target, rho, eps=0.005):
    dense = Dense(source.reshape(-1, 3) / 255, target.reshape(-1, 3) / 255, eps, rho, rho)
    return 255 * dense.map(dense.solve(1e-7)[1]).reshape(source.shape)


@pytest.fixture(scope="module")
def per_color():
    return uotcli.transfer(SOURCE, TARGET, smooth=0)


@pytest.mark.parametrize("rho", [0.1, 1, 10])
def test_the_raw_map_is_a_dense_solves(rho):
    expected, result = dense_map(*TINY, rho), uotcli.transfer(*TINY, rho=rho, raw=True, tol=1e-5)
    assert result.solution.kernel == "lattice"
    assert levels_apart(result.image, expected).max() < 0.6
    assert levels_apart(uotcli.transfer(*TINY, rho=rho, raw=True).image, np.rint(expected)).mean() < 0.1


def test_the_default_map_is_its_definition():
    x, moved, blurred = (part.reshape(-1, 3) for part in (TINY[0], dense_map(*TINY, 1), dense_map(TINY[0], TINY[0], 1)))
    root = sqrtm(np.cov(blurred.T))
    values, vectors = np.linalg.eigh(np.linalg.inv(root) @ sqrtm(root @ np.cov(moved.T) @ root) @ np.linalg.inv(root))
    gain = vectors @ np.diag(values.clip(0, 1)) @ vectors.T
    nodes, cells = np.rint(x / 255 * 32) * 255 / 32, np.rint(x / 255 * 64) * 255 / 64
    near = softmax(-cdist(nodes, cells, "sqeuclidean") / (2 * 7.99**2), axis=1)
    expected = (nodes @ gain + near @ (moved - blurred @ gain)).clip(0, 255)
    table = uotcli.transfer(*TINY, tol=1e-5).lut()
    assert levels_apart(255 * table[tuple(np.rint(x / 255 * 32).astype(int).T)], expected).max() < 0.1


@pytest.mark.parametrize(
    ("eps", "rho", "a", "b"), [(1, 1, [0.5, 0.5], [0.5, 0.5]), (0.01, 100, [0.3, 0.7], [0.7, 0.3])]
)
def test_the_lattice_solves_the_hard_two_point_problems(eps, rho, a, b):
    pair, masks = np.uint8([[[0, 0, 0], [255, 0, 0]]]), {"source_mask": np.array([a]), "target_mask": np.array([b])}
    solution = uotcli.transfer(pair, pair, eps=eps, rho=rho, target_penalty="kl", raw=True, tol=1e-8, **masks).solution
    dense = Dense([0, 1], [0, 1], eps, rho, rho, a, b, target_penalty="kl")
    assert solution.kernel == "lattice"
    np.testing.assert_allclose(solution.plan().toarray(), dense.plan(*dense.solve(1e-8)), atol=1e-6)


@pytest.mark.parametrize("eps", [1e-4, 1])
def test_extreme_eps_is_certified_by_the_definition(eps):
    result = uotcli.transfer(*TINY, eps=eps, rho=0.1, raw=True)
    a, b = (np.unique(image.reshape(-1, 3), axis=0, return_counts=True)[1] / image[..., 0].size for image in TINY)
    dense = Dense.of(result.solution, result.source_colors, result.target_colors, a, b)
    assert dense.residual(result.solution.f, result.solution.g) < 1e-3
    plan = dense.plan(result.solution.f, result.solution.g)
    assert result.solution.transport_cost == pytest.approx((plan * dense.C).sum(), rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"smooth": 0}, {"solver": "pasgd", "max_iter": 200}])
def test_an_image_sent_to_itself_comes_back(settings):
    assert levels_apart(uotcli.transfer(SOURCE, SOURCE, **settings).image, SOURCE).max() == 0


def test_an_image_sent_to_nearly_itself_comes_back_but_for_the_raw_map():
    nearly = np.vstack([SOURCE.reshape(-1, 1, 3), SOURCE[:1, :1]])
    assert levels_apart(uotcli.transfer(SOURCE, nearly).image, SOURCE).max() <= 1
    assert levels_apart(uotcli.transfer(SOURCE, nearly, raw=True).image, SOURCE).max() > 5


@pytest.mark.parametrize("shape", [(1, 1), (1, 700), (700, 1), (30, 20)])
def test_one_colour_becomes_the_other(shape):
    flat = np.full((*shape, 3), (200, 10, 30), np.uint8)
    assert (uotcli.transfer(flat, np.full((3, 3, 3), (5, 120, 250), np.uint8)).image == (5, 120, 250)).all()


def test_strength_blends_with_the_source(per_color):
    half = uotcli.transfer(SOURCE, TARGET, smooth=0, strength=0.5).image
    assert levels_apart(half, (SOURCE / 2 + per_color.image / 2)).max() <= 1
    np.testing.assert_array_equal(uotcli.transfer(SOURCE, TARGET, strength=0).image, SOURCE)


@pytest.mark.parametrize("smooth", [0, 1])
def test_luminance_is_kept_even_at_the_edge_of_the_gamut(smooth):
    blue = (TARGET * [0.1, 0.3, 1]).astype(np.uint8)
    result, luma = uotcli.transfer(SOURCE, blue, keep_luminance=True, smooth=smooth).image, [0.2126, 0.7152, 0.0722]
    assert levels_apart(result @ luma, SOURCE @ luma).max() <= 0.51
    assert result[..., 2].mean() > SOURCE[..., 2].mean() + 40


def test_smoothing_removes_the_speckle_of_a_steep_map(rng):
    sky = (np.linspace(100, 130, 400)[None, :, None] + rng.normal(0, 2, (400, 400, 3))).astype(np.uint8)
    two_tones = np.array([[[40, 20, 60], [200, 230, 250]]], np.uint8)

    def grain(image):
        return (image - uniform_filter(image.astype(float), (5, 5, 1))).std()

    assert grain(uotcli.transfer(sky, two_tones, raw=True).image) > 5 * grain(sky)
    assert grain(uotcli.transfer(sky, two_tones, eps=0.005).image) < 1.5 * grain(sky)


@pytest.mark.parametrize("side", [120, 900])
def test_smoothing_leaves_no_halo_at_an_edge(side):
    rows, columns = np.mgrid[:side, :side]
    shapes = np.where((columns + rows // 3 > side // 2)[..., None], np.uint8([220, 200, 40]), np.uint8([30, 60, 200]))
    assert (
        levels_apart(uotcli.transfer(shapes, TARGET).image, uotcli.transfer(shapes, TARGET, smooth=0).image).max() <= 2
    )


def test_strips_leave_no_seams(monkeypatch):
    source = photo("coffee.png", 700, 467)
    expected = uotcli.transfer(source, TARGET).image
    monkeypatch.setattr(pixels, "STRIP_PIXELS", 700 * 7)
    assert levels_apart(uotcli.transfer(source, TARGET).image, expected).max() <= 1


def test_transparent_pixels_have_no_say_and_stay_as_they_are(rng):
    alphas = [np.where(rng.random(image.shape[:2]) < 0.3, 0, 255).astype(np.uint8) for image in (SOURCE, TARGET)]
    results = []
    for hidden in (0, 255):
        pair = [
            np.dstack([np.where(a[..., None], i, np.uint8(hidden)), a])
            for i, a in zip((SOURCE, TARGET), alphas, strict=True)
        ]
        results.append(uotcli.transfer(*pair).image)
        np.testing.assert_array_equal(results[-1][alphas[0] == 0], pair[0][alphas[0] == 0])
        np.testing.assert_array_equal(results[-1][..., 3], alphas[0])
    np.testing.assert_array_equal(results[0][alphas[0] > 0], results[1][alphas[0] > 0])


@pytest.mark.parametrize("row", [400, 401, 402, 1499])
def test_a_visible_line_one_pixel_thin_is_recoloured(row):
    drawing = np.zeros((1500, 1500, 4), np.uint8)
    drawing[row] = (200, 10, 30, 255)
    assert (uotcli.transfer(drawing, np.uint8([[[5, 120, 250]]])).image[row] == (5, 120, 250, 255)).all()


def test_masks_choose_what_is_fitted_and_how_far_it_changes():
    source_mask, target_mask = np.zeros(SOURCE.shape[:2]), np.zeros(TARGET.shape[:2], bool)
    source_mask[:, :40], target_mask[:30] = 0.5, True
    masked = uotcli.transfer(SOURCE, TARGET, smooth=0, source_mask=source_mask, target_mask=target_mask).image
    cropped = uotcli.transfer(SOURCE[:, :40], TARGET[:30], smooth=0).image
    assert levels_apart(masked[:, :40], cropped / 2 + SOURCE[:, :40] / 2).max() <= 1
    np.testing.assert_array_equal(masked[:, 40:], SOURCE[:, 40:])


def test_a_soft_mask_weighs_colours():
    target = np.array([[[255, 0, 0], [0, 0, 255]]], np.uint8)
    result = uotcli.transfer(SOURCE, target, rho=np.inf, raw=True, target_mask=np.array([[1.0, 0.25]]))
    np.testing.assert_allclose(result.image.mean((0, 1)), [204, 0, 51], atol=0.5)


@pytest.mark.parametrize("smooth", [0, 1])
def test_sixteen_bits_keep_a_gradient_free_of_steps(smooth):
    ramp = np.broadcast_to(np.linspace(20_000, 40_000, 4000).astype(np.uint16)[None, :, None], (8, 4000, 3))
    target = np.linspace([10, 20, 90], [200, 180, 120], 256).astype(np.uint8)[None]
    red = uotcli.transfer(ramp, target, smooth=smooth).image[4, :, 0]
    assert red.dtype == np.uint16 and len(np.unique(red)) > 3800 and np.abs(np.diff(red.astype(int))).max() < 60


def test_every_pixel_type_gives_the_same_picture(per_color):
    deep = uotcli.transfer(SOURCE.astype(np.uint16) * 257, TARGET, smooth=0).image
    floats = uotcli.transfer(torch.tensor(SOURCE / 255, dtype=torch.float32), TARGET / 255, smooth=0)
    assert floats.image.dtype == torch.float32 and isinstance(floats.solution.f, torch.Tensor)
    assert levels_apart(deep / 257, per_color.image).max() <= 0.51
    assert levels_apart(floats.image.numpy() * 255, per_color.image).max() <= 0.51


def test_the_lut_is_tame_on_colours_that_the_source_lacks():
    dull = SOURCE // 3 + 80
    table = uotcli.transfer(dull, dull + np.uint8([20, 0, 0])).lut(9)
    identity = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 3, indexing="ij"), -1)
    assert np.abs(table - (identity + np.array([20 / 255, 0, 0])).clip(0, 1)).max() < 0.04


def test_a_debiasing_solve_that_falls_short_is_reported(monkeypatch):
    def stall(progress):
        if progress.stage == "solve":
            monkeypatch.setitem(uotcli.options.MAX_ITER, "anag", 1)

    with pytest.warns(uotcli.UotWarning, match="problem with itself did not converge"):
        assert not uotcli.transfer(*TINY, callback=stall).solution.converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": SOURCE.astype(float)}, r"must lie in \[0, 1\]"),
        ({"source": np.full((2, 2, 3), np.nan)}, r"must lie in \[0, 1\]"),
        ({"source": SOURCE.astype(int)}, "uint8, uint16 or floats"),
        ({"target": TARGET[..., 0]}, "H×W×3"),
        ({"target": np.zeros((2, 2, 4), np.uint8)}, "fully transparent"),
        ({"source_mask": np.zeros((64, 96))}, "mask is empty"),
        ({"source_mask": np.ones((3, 4))}, "96×64 pixels but its mask is 4×3"),
        ({"strength": 2}, "strength must be"),
        ({"smooth": -1}, "smooth must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.transfer(**{"source": SOURCE, "target": TARGET, **changes})
