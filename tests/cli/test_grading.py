"""`uot match`, regions, several targets and pipes."""

import io
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from dense import Dense
from PIL import Image
from random_grades import psnr, random_grade, shots
from support import UOT, contents, levels_apart, photo, pixels, strict_json, summary_of

import uotcli


def save(name, image):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(image).save(name)


def test_match_writes_the_picture_its_lut_and_a_run_folder(uot):
    source, reference, _ = shots(photo("coffee.png", 150, 100), 0, reframed=True)
    save("b.png", source), save("a.png", reference)
    Path("c.toml").write_text("[match]\nstrength = 0.5")
    uot("match", "b.png", "a.png", "--lut", "l.cube", "--preview", "p.png", "--config", "c.toml")
    np.testing.assert_array_equal(pixels("b_to_a.png"), uotcli.match(source, reference, strength=0.5).image)
    uot("apply", "l.cube", "b.png")
    assert levels_apart(pixels("b_l.png"), pixels("b_to_a.png")).max() <= 1
    summary = summary_of("b_to_a.uot")
    assert (summary["command"], summary["converged"]) == ("match", True)
    assert len(np.load("b_to_a.uot/source_colors.npy")) == len(np.load("b_to_a.uot/f.npy"))


def test_match_reports_and_shows_what_it_compared(uot):
    scene = photo("astronaut.png", 256, 192)
    save("b.png", scene), save("a.png", random_grade(1)(scene)[:, 128:]), save("c.png", photo("coffee.png", 90, 60))
    printed, summary = uot("match", "b.png", "a.png", "--preview", "p.png"), summary_of("b_to_a.uot")
    line = "{shared:.0%} shared, difference {difference_before:.1f} → {difference_after:.1f}".format(**summary)
    assert line in printed.err and "warning" not in printed.err and summary["shared"] == pytest.approx(0.5, abs=0.05)
    source, compared = (pixels("p.png")[44:428, left : left + 512, :3] for left in (16, 1600))
    assert (source == compared)[:, 280:].mean() > 0.85 and compared[:, :240].max() < 80
    printed = uot("match", "b.png", "c.png")
    assert "warning: b_to_c.png: no part" in printed.err and "nothing shared" in printed.err
    assert summary_of("b_to_c.uot")["difference_after"] is None


def test_joint_sources_and_pooled_references_use_their_shared_spots(uot):
    scene = photo("astronaut.png", 300, 240)
    graded = random_grade(1)(scene)
    save("in/1.png", photo("rocket.jpg", 120, 80)), save("in/2.png", scene[:, :200])
    save("looks/1.png", photo("coffee.png", 120, 80)), save("looks/2.png", graded[:, :60:-1])
    uot("match", "in", "looks", "--joint", "-o", "out")
    assert psnr(pixels("out/2_to_looks.png"), graded[:, :200]) > 42


def test_a_batch_analyses_its_reference_once(uot, monkeypatch):
    scene, searches, create = photo("astronaut.png", 200, 160), [], cv2.SIFT.create
    save("in/1.png", scene[:, :140]), save("in/2.png", scene[40:]), save("a.png", scene[:, :40:-1] // 2)
    monkeypatch.setattr(cv2, "SIFT", SimpleNamespace(create=lambda *a, **k: searches.append(1) or create(*a, **k)))
    uot("match", "in", "a.png", "-o", "out")
    assert len(searches) == 3


def test_each_regions_certificate_is_kept(uot, refused, photos):
    maps = [np.zeros_like(image) for image in photos]
    maps[0][:16, :, 0] = maps[1][:, :20, 0] = maps[0][16:, :14, 2] = 255
    save("s.png", maps[0]), save("t.png", maps[1])
    command = ("transfer", "src.png", "tgt.png", "--source-regions", "s.png", "--target-regions", "t.png")
    assert "no region #0000ff" in uot(*command).err
    regions = summary_of("src_to_tgt.uot")["regions"]
    assert [region["region"] for region in regions] == ["#ff0000", "#000000", "#0000ff"]
    for region in regions:
        x, y, f, g, sent, received = (
            np.load(f"src_to_tgt.uot/region_{region['region'][1:]}_{name}.npy")
            for name in ("source_colors", "target_colors", "f", "g", "source_marginal", "target_marginal")
        )
        a = sent * np.exp(f / 10)
        b = received / (a @ np.exp((f[:, None] + g - np.square(x[:, None] - y).sum(2)) / 0.005))
        assert Dense(x, y, 0.005, 10, 10, a, b).dual(f, g) == pytest.approx(region["objective"], rel=1e-3)
    assert "contradict" in refused(*command, "--lut", "l.cube") and "go together" in refused(*command[:-2])
    assert "not converged" in uot(*command, "--max-iter", 1, status=3).err


def test_a_folder_of_targets_is_pooled_with_each_file_counting_alike(uot, photos):
    save("looks/a.png", photos[1][:20]), save("looks/b.png", photos[1][20:].repeat(3, 0))
    uot("transfer", "src.png", "looks")
    assert levels_apart(pixels("src_to_looks.png"), uotcli.transfer(*photos).image).max() <= 1


@pytest.mark.parametrize(("names", "order"), [(("b.bmp", "a.bmp", "0.png"), "ba"), (("1.png", "2.png"), "ab")])
def test_pairs_go_by_name_or_else_in_order(uot, photos, names, order):
    looks = dict(zip(order, np.split(photos[1], 2), strict=True))
    for name, look in zip(names, [*looks.values(), photos[0]], strict=False):
        save(f"looks/{name}", look)
    for name in "ab":
        save(f"in/{name}.png", photos[0])
    for line in map(strict_json, uot("transfer", "in", "looks", "--pair", "-o", "out", "--json").out.splitlines()):
        np.testing.assert_array_equal(
            pixels(line["output"]), uotcli.transfer(photos[0], looks[Path(line["source"]).stem]).image
        )


def test_pairs_that_do_not_add_up_are_refused(refused, photos):
    for name in ("in/a.png", "in/b.png", "looks/b.png", "looks/c.png"):
        save(name, photos[0])
    assert "in/a.png: --pair finds no target" in refused("match", "in", "looks", "--pair")
    assert "must be a folder" in refused("match", "in", "tgt.png", "--pair")


def test_a_joint_fit_ignores_bars_and_fades(uot, photos):
    frame = photo("coffee.png", 160, 90)
    for number, level in enumerate((0, 0.3, 0.7, 1, 1, 1, 0.4)):
        save(f"frames/{number}.png", np.pad((frame * level).astype(np.uint8), ((20, 20), (0, 0), (0, 0))))
    assert (
        "4 of the frames belong to fades"
        in uot("transfer", "frames", "tgt.png", "--joint", "--smooth", 0, "-o", "out").err
    )
    assert (
        levels_apart(pixels("out/4_to_tgt.png")[20:-20], uotcli.transfer(frame, photos[1], smooth=0).image).mean() < 1
    )


def piped(*arguments, data=b"", status=0):
    done = subprocess.run([*UOT, *arguments], input=data, capture_output=True)
    assert done.returncode == status, done.stderr
    return done.stdout if status == 0 else done.stdout + done.stderr


def test_pipes_carry_any_one_input_and_the_result(uot, refused, photos):
    expected, before = uotcli.transfer(*photos).image, contents(".")
    source, target = Path("src.png").read_bytes(), Path("tgt.png").read_bytes()
    np.testing.assert_array_equal(pixels(io.BytesIO(piped("transfer", "-", "tgt.png", data=source))), expected)
    tiff = piped("transfer", "src.png", "-", "-o", "-", "--format", "tif", data=target)
    assert tiff.startswith(b"II") and np.array_equal(pixels(io.BytesIO(tiff)), expected)
    assert contents(".") == before
    piped("apply", "-", "src.png", data=b"LUT_1D_SIZE 2\n1 1 1\n0 0 0\n")
    np.testing.assert_array_equal(pixels("src_stdin.png"), 255 - photos[0])
    assert piped("transfer", "-", "tgt.png", data=source[:99], status=2).startswith(b"error: -: truncated")
    assert "only one input" in refused("transfer", "-", "-", "-o", "x.png", "--no-run-dir")
    assert "--json" in refused("transfer", "src.png", "tgt.png", "-o", "-", "--json")
    shutil.copy("src.png", "other.png")
    assert "not several" in refused("transfer", "src.png", "other.png", "tgt.png", "-o", "-")
