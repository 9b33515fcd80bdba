import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from PIL import Image
from support import contents, levels_apart, needs_ffmpeg, photo, pixels, strict_json, summary_of

import uotcli
from uotcli.files.images import Picture, convert_colors, read_image, write_image

TRANSFER = ("transfer", "src.png", "tgt.png")


def test_the_defaults_write_the_image_and_its_run_folder(uot, photos):
    uot(*TRANSFER)
    np.testing.assert_array_equal(pixels("src_to_tgt.png"), uotcli.transfer(*photos).image)
    summary, arrays = summary_of("src_to_tgt.uot"), {p.stem: np.load(p) for p in Path("src_to_tgt.uot").glob("*.npy")}
    (x, a), (y, b) = (np.unique(image.reshape(-1, 3) / 255, axis=0, return_counts=True) for image in photos)
    np.testing.assert_array_equal(arrays["source_colors"], x)
    np.testing.assert_array_equal(arrays["target_colors"], y)
    dense = Dense(x, y, 0.005, 1, 1, a / a.sum(), b / b.sum())
    assert dense.residual(arrays["f"], arrays["g"]) < 1e-3
    assert summary["objective"] == pytest.approx(dense.dual(arrays["f"], arrays["g"]), rel=1e-5)
    assert (summary["kernel"], summary["output"], summary["smooth"]) == ("lattice", "src_to_tgt.png", 1)


@pytest.mark.parametrize("solver", [["anag-paper", "--tol", 0.01], ["pasgd", "--max-iter", 1500]])
def test_the_papers_solvers_recolour_too(uot, photos, solver):
    uot(*TRANSFER, "--raw", "--eps", 0.05, "--solver", *solver, "--run-dir", "run")
    assert summary_of("run")["solver"] == solver[0]
    assert levels_apart(pixels("src_to_tgt.png"), uotcli.transfer(*photos, raw=True, eps=0.05).image).mean() < 1


def test_finishing_flags_masks_and_preview(uot, photos):
    masks = [np.linspace(0, 255, image[..., 0].size).astype(np.uint8).reshape(image.shape[:2]) for image in photos]
    for mask, name in zip(masks, ("sm.png", "tm.png"), strict=True):
        Image.fromarray(mask).save(name)
    flags = ("--source-mask", "sm.png", "--target-mask", "tm.png", "--strength", 0.8, "--smooth", 2, "--keep-luminance")
    uot(*TRANSFER, *flags, "--preview", "sheet.png", "--no-run-dir", "-o", "new/out.png")
    settings = {"source_mask": masks[0], "target_mask": masks[1], "strength": 0.8, "smooth": 2, "keep_luminance": True}
    result = uotcli.transfer(*photos, **settings).image
    np.testing.assert_array_equal(pixels("new/out.png"), result)
    assert os.listdir("new") == ["out.png"]
    for panel, image in zip(np.hsplit(pixels("sheet.png")[44:428, 8:-8], 3), (*photos, result), strict=True):
        np.testing.assert_allclose(panel[(panel != 24).any(2)].mean(0), image.mean((0, 1)), atol=2)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_depth_and_alpha_survive(uot, photos, rng, suffix):
    rgb = photos[0].astype(np.uint16) * 256 + rng.integers(256, size=photos[0].shape, dtype=np.uint16)
    alpha = rng.integers(65536, size=rgb.shape[:2], dtype=np.uint16)
    write_image(Path(f"deep{suffix}"), Picture(rgb, alpha))
    uot("transfer", f"deep{suffix}", "tgt.png")
    result = read_image(Path(f"deep_to_tgt{suffix}"))
    np.testing.assert_array_equal(
        np.dstack([result.rgb, result.alpha]), uotcli.transfer(np.dstack([rgb, alpha]), photos[1]).image
    )


def test_the_target_is_brought_into_the_sources_colour_space(uot, photos, samples):
    wide = replace(read_image(samples / "rocket.jpg"), rgb=photos[0])
    write_image(Path("adobe.png"), wide)
    Image.new("RGB", (4, 4), (40, 200, 60)).save("green.png")
    uot("transfer", "adobe.png", "green.png", "--raw")
    result = read_image(Path("adobe_to_green.png"))
    assert result.icc == wide.icc and levels_apart(result.rgb, np.array([40, 200, 60])).max() > 50
    assert levels_apart(convert_colors(result.rgb, result.icc, None), np.array([40, 200, 60])).max() <= 3


@pytest.mark.parametrize(
    "name",
    [
        "pngsuite/basn0g01.png",
        "pngsuite/tbbn3p08.png",
        "pngsuite/basi4a16.png",
        "pil_sample_cmyk.jpg",
        "RGB_8__128x128.heif",
        "tiff_16bit_RGBa.tiff",
    ],
)
def test_odd_real_files_work_on_either_side(uot, photos, public_data, name):
    path = public_data / "formats" / name
    uot("transfer", path, "tgt.png", "-o", "one.png", "--eps", 0.02)
    uot("transfer", "src.png", path, "-o", "two.png", "--eps", 0.02)
    assert read_image(Path("one.png")).rgb.shape == read_image(path).rgb.shape
    assert levels_apart(pixels("two.png"), photos[0]).mean() > 5


def test_an_unconverged_image_is_written_and_can_be_continued(uot, refused, photos):
    uot(*TRANSFER, "--raw", "--max-iter", 20, "-o", "rough.png", status=3)
    uot(*TRANSFER, "--raw", "--init", "rough.uot", "-o", "warm.png")
    uot(*TRANSFER, "--raw", "-o", "cold.png")
    assert Path("rough.png").exists() and summary_of("warm.uot")["iterations"] < summary_of("cold.uot")["iterations"]
    assert "not solved for the colours of src.png" in refused("transfer", "tgt.png", "src.png", "--init", "rough.uot")


def test_a_batch_goes_on_past_a_bad_file_and_resumes(uot, photos):
    for folder, name, image in (
        ("in", "a.png", photos[0]),
        ("in", "a.bmp", photos[0][:9]),
        ("more", "A.png", photos[0][9:]),
    ):
        Path(folder).mkdir(exist_ok=True)
        Image.fromarray(image).save(Path(folder, name))
    Path("in/broken.jpg").write_bytes(b"\xff\xd8\xff")
    Path("in/notes.txt").write_text("not an image")
    batch = ("transfer", "in", "more/A.png", "tgt.png", "-o", "out", "--json")
    printed = uot(*batch, status=1)
    lines = {line["source"]: line for line in map(strict_json, printed.out.splitlines())}
    assert lines.pop("in/broken.jpg")["status"] == "failed" and "error: in/broken.jpg" in printed.err
    assert (
        len({line["output"].lower() for line in lines.values()})
        == len({line["run_dir"].lower() for line in lines.values()})
        == 3
    )
    for source, line in lines.items():
        np.testing.assert_array_equal(pixels(line["output"]), uotcli.transfer(pixels(source), photos[1]).image)
    Path("in/broken.jpg").unlink()
    Path(lines["in/a.png"]["output"]).unlink()
    resumed = {
        line["source"]: line["status"] for line in map(strict_json, uot(*batch, "--skip-existing").out.splitlines())
    }
    assert resumed == {"in/a.png": "converged", "in/a.bmp": "skipped", "more/A.png": "skipped"}


def test_results_among_the_sources_are_neither_overwritten_nor_recoloured(uot, refused, photos):
    Path("in").mkdir()
    shutil.copy("src.png", "in")
    uot("transfer", "in", "tgt.png", "-o", "in")
    before = contents("in")
    assert "would overwrite the input" in refused("transfer", "in", "tgt.png", "-o", "in")
    assert "0 written, 1 skipped" in uot("transfer", "in", "tgt.png", "-o", "in", "--skip-existing").err
    assert contents("in") == before


def test_a_joint_map_is_that_of_all_frames_together_even_when_resumed(uot, photos):
    Path("frames").mkdir()
    for number, frame in enumerate(np.split(photos[0], 2)):
        Image.fromarray(frame).save(f"frames/{number}.png")
    command = ("transfer", "frames", "tgt.png", "-o", "out", "--joint", "--smooth", 0, "--skip-existing")
    uot(*command)
    Path("out/1_to_tgt.png").unlink()
    uot(*command)
    together = np.vstack([pixels(f"out/{number}_to_tgt.png") for number in range(2)])
    np.testing.assert_array_equal(together, uotcli.transfer(*photos, smooth=0).image)
    assert summary_of("out/joint_to_tgt.uot")["sources"] == 2
    uot(*command, "--lut", "late.cube")
    uot("apply", "late.cube", "src.png")
    assert levels_apart(pixels("src_late.png"), together).mean() < 1.5


@needs_ffmpeg
def test_ffmpeg_and_apply_reproduce_the_per_colour_map_from_the_lut(uot, photos):
    name = 'a "quoted" [red] é.png'
    Image.fromarray(photo("coffee.png", 300, 200)).save(name)
    uot("transfer", name, "tgt.png", "--smooth", 0, "--lut", "look.cube", "--lut-size", 65, "-o", "direct.png")
    uot("apply", "look.cube", name, "-o", "applied.png")
    subprocess.run(["ffmpeg", "-v", "error", "-i", name, "-vf", "lut3d=look.cube", "ffmpeg.png"], check=True)
    assert levels_apart(pixels("ffmpeg.png"), pixels("direct.png")).mean() < 1
    assert levels_apart(pixels("applied.png"), pixels("direct.png")).mean() < 0.5
    assert levels_apart(pixels("applied.png"), pixels("ffmpeg.png")).max() <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.png", "tgt.png"], "gone.png"),
        (["shoto", "tgt.png", "-o", "graded"], "shoto: no such file or folder"),
        (["src.png", "cut.png"], "cut.png"),
        (["src.png", "clear.png"], "clear.png: is fully transparent"),
        (["half.png", "tgt.png", "-o", "out.jpg"], "out.jpg"),
        (["moving.png", "tgt.png"], "animated"),
        (["src.png", "tgt.png", "-o", "out.xyz"], "out.xyz"),
        (["src.png", "tgt.png", "-o", "tgt.png/out.png"], "cannot write"),
        (["src.png", "tgt.png", "-o", "./src.png"], "would overwrite the input"),
        (["src.png", "tgt.png", "-o", "link.png"], "would overwrite the input tgt.png"),
        (["src.png", "tgt.png", "-o", "x.png", "--preview", "x.png"], "two different outputs"),
        (["src.png", "tgt.png", "--source-mask", "tgt.png"], "its mask is 40×40"),
        (["src.png", "tgt.png", "--target-mask", "clear.png"], "clear.png"),
        (["src.png", "tgt.png", "--lut", "look.txt"], "must end in .cube"),
        (["src.png", "tgt.png", "--lut-size", 1000], "--lut-size"),
        (["src.png", "half.png", "tgt.png", "--lut", "look.cube"], "add --joint"),
        (["src.png", "half.png", "tgt.png", "-o", "out.png"], "must be a folder"),
        (["src.png", "half.png", "tgt.png", "--device", "cuda:63"], "not available"),
        (["empty", "tgt.png"], "holds no images"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(refused, photos, arguments, message):
    Path("cut.png").write_bytes(Path("tgt.png").read_bytes()[:300])
    Image.new("RGBA", (40, 40)).save("clear.png")
    Image.new("RGBA", (4, 4), (9, 9, 9, 99)).save("half.png")
    Image.new("RGB", (4, 4)).save("moving.png", save_all=True, append_images=[Image.new("RGB", (4, 4), "red")])
    Path("link.png").symlink_to("tgt.png")
    Path("empty").mkdir()
    before = contents(".")
    assert message in refused("transfer", *arguments)
    assert contents(".") == before
