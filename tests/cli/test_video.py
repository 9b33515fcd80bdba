"""Clips are made, and results decoded and probed, by the ffmpeg program."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from random_grades import psnr, random_grade
from support import UOT, contents, ffmpeg, levels_apart, needs_ffmpeg, photo, pixels, strict_json

import uotcli
from uotcli.cli.pictures.clips import sample_clip
from uotcli.files.video.clip import open_clip

pytestmark = needs_ffmpeg

FRAME = photo("coffee.png", 160, 96)
EXACT = "flags=accurate_rnd+full_chroma_int"
TAGS = "-colorspace bt709 -color_primaries bt709 -color_trc bt709"
KEPT = "codec_name pix_fmt width height color_space color_range color_primaries color_transfer sample_aspect_ratio"


def make(
    name,
    frames=(FRAME,) * 6,
    coding=f"-pix_fmt yuv420p -crf 8 {TAGS} -color_range tv",
    scale="out_color_matrix=bt709",
    more="",
    filters="",
):
    size = "{1}x{0}".format(*frames[0].shape)
    ffmpeg(
        f"-f rawvideo -pix_fmt rgb24 -s {size} -r 10 -i - {more} -vf scale={scale}:{EXACT}{filters} {coding} {name}",
        np.array(frames).tobytes(),
    )


def frames_of(name, shape=FRAME.shape):
    data = ffmpeg(f"-i {name} -vf scale={EXACT} -fps_mode passthrough -f rawvideo -pix_fmt rgb24 -")
    return np.frombuffer(data, np.uint8).reshape(-1, *shape)


def probed(name, what="streams"):
    return json.loads(subprocess.check_output(["ffprobe", "-v", "error", f"-show_{what}", "-of", "json", name]))[what]


def shown_at(name):
    return [frame["best_effort_timestamp_time"] for frame in probed(name, "frames") if frame["media_type"] == "video"]


@pytest.fixture
def swap(uot):
    Path("swap.cube").write_text("LUT_3D_SIZE 2\n" + "".join(f"{b} {g} {r}\n" for b, g, r in np.ndindex(2, 2, 2)))


@pytest.mark.parametrize(
    ("name", "coding", "scale"),
    [
        ("a.mp4", f"-pix_fmt yuv420p -crf 8 {TAGS} -color_range tv", "out_color_matrix=bt709"),
        ("a.mp4", "-pix_fmt yuv420p -crf 8", "out_color_matrix=bt601"),
        ("a.mov", f"-pix_fmt yuvj420p -crf 8 {TAGS} -color_range pc", "out_color_matrix=bt709:out_range=pc"),
        (
            "a.mp4",
            "-c:v libx265 -x265-params log-level=none -pix_fmt yuv420p10le -crf 8 "
            "-colorspace bt2020nc -color_primaries bt2020 -color_trc bt2020-10 -color_range tv",
            "out_color_matrix=bt2020",
        ),
        (
            "a.mov",
            f"-c:v prores_ks -profile:v 3 -pix_fmt yuv422p10le {TAGS} "
            "-bsf prores_metadata=color_primaries=1:color_trc=1:colorspace=1",
            "out_color_matrix=bt709",
        ),
        ("a.webm", f"-pix_fmt yuv420p -crf 8 -b:v 0 {TAGS} -color_range tv", "out_color_matrix=bt709"),
        ("a.mkv", "-c:v ffv1 -pix_fmt bgr0", "160:96"),
        ("a.mkv", "-c:v ffv1 -pix_fmt gbrp12le", "160:96"),
    ],
    ids=["709", "untagged", "full range", "10-bit 2020", "ProRes", "VP9", "packed RGB", "12-bit RGB"],
)
def test_colours_depth_and_tags_are_kept(uot, swap, name, coding, scale):
    make(name, coding=coding, scale=scale)
    uot("apply", "swap.cube", name, "--quality", 95)
    output = name.replace(".", "_swap.")
    before, after = probed(name)[0], probed(output)[0]
    assert {key: after.get(key) for key in KEPT.split()} == {key: before.get(key) for key in KEPT.split()}
    error = frames_of(output) - frames_of(name)[..., ::-1].astype(float)
    assert np.abs(error).mean() < 2 and np.abs(error.mean((0, 1, 2))).max() < 0.6


@pytest.mark.parametrize(
    ("name", "coding", "output"),
    [
        ("a.avi", "-c:v mjpeg -q 2", "b.mp4"),
        ("a.mov", "-c:v qtrle", "b.mp4"),
        ("a.mkv", "-c:v ffv1 -pix_fmt gray", "b.mkv"),
        ("a.ts", "-c:v mpeg2video -q 2 -r 25", "b.ts"),
        ("a.avi", "-c:v mpeg4 -q 2 -bf 2", "b.avi"),
        ("a.mkv", "-c:v ffv1 -pix_fmt yuv410p", "b.webm"),
    ],
)
def test_other_codecs_are_coded_anew(uot, swap, name, coding, output):
    make(name, coding=coding, scale="160:96")
    uot("apply", "swap.cube", name, "-o", output, "--quality", 95)
    assert levels_apart(frames_of(output), frames_of(name)[..., ::-1]).mean() < 3


def test_sound_timing_and_rotation_are_kept(uot, photos):
    make(
        "flat.mp4",
        (FRAME,) * 12,
        more="-f lavfi -i sine=d=2 -fps_mode passthrough -metadata title=Day",
        filters=",setpts=PTS+N*N/4,setsar=4/3",
    )
    ffmpeg("-i flat.mp4 -c copy -metadata:s:v rotate=90 a.mp4")
    if "side_data_list" not in probed("a.mp4")[0]:
        ffmpeg("-display_rotation 90 -i flat.mp4 -c copy a.mp4")
    mask = np.zeros((160, 96), np.uint8)
    mask[:80] = 255
    Image.fromarray(mask).save("top.png")
    summary = strict_json(
        uot(
            "transfer", "a.mp4", "tgt.png", "-o", "b.mp4", "--source-mask", "top.png", "--json", "--preview", "p.png"
        ).out
    )
    assert summary["frames"] == 12 and shown_at("b.mp4") == shown_at("a.mp4")
    for key in ("side_data_list", "sample_aspect_ratio"):
        assert probed("b.mp4")[0][key] == probed("a.mp4")[0][key]
    assert ffmpeg("-i b.mp4 -vn -f s16le -") == ffmpeg("-i a.mp4 -vn -f s16le -")
    assert probed("b.mp4", "format")["tags"]["title"] == "Day"
    change = levels_apart(frames_of("b.mp4", (160, 96, 3)), frames_of("a.mp4", (160, 96, 3)))
    assert change[:, 84:].mean() < 3 < 15 < change[:, :80].mean()
    assert "coded anew as opus" in uot("transfer", "a.mp4", "tgt.png", "-o", "c.webm").err
    assert len(ffmpeg("-i c.webm -vn -f s16le -")) / 96_000 == pytest.approx(2, abs=0.05)


def test_bars_and_fades_have_no_say_and_the_bars_stay_black(uot, photos):
    levels = [*np.linspace(0, 1, 8), *[1] * 12, *np.linspace(1, 0, 8)]
    make("a.mp4", [np.pad((FRAME * level).astype(np.uint8), ((24, 24), (0, 0), (0, 0))) for level in levels])
    Image.fromarray(photos[1] // 2 + 100).save("pale.png")
    uot("transfer", "a.mp4", "pale.png", "--quality", 95)
    middle = frames_of("a_to_pale.mp4", (144, 160, 3))[14]
    assert levels_apart(middle[24:-24], uotcli.transfer(FRAME, pixels("pale.png"), smooth=0).image).mean() < 3
    assert middle[:22].max() < 8
    uot("transfer", "tgt.png", "a.mp4")
    assert levels_apart(pixels("tgt_to_a.png"), uotcli.transfer(photos[1], FRAME).image).mean() < 2.5


def test_frames_are_sampled_from_all_of_a_long_clip(uot, photos):
    colors = np.uint8([[200, 40, 40], [40, 200, 40], [40, 40, 200]])
    make("a.mp4", colors.repeat(400, 0)[:, None, None].repeat(16, 1).repeat(16, 2), f"-pix_fmt yuv420p -g 30 {TAGS}")
    uot("transfer", "src.png", "a.mp4", "--rho", "inf", "--raw")
    np.testing.assert_allclose(pixels("src_to_a.png").mean((0, 1)), colors.mean(0), atol=8)


def test_a_pan_is_matched_to_a_still_by_the_frames_that_show_it(uot):
    scene = photo("coffee.png", 400, 200)
    frames, graded = (
        [image[50:146, left : left + 160] for left in range(0, 240, 40)] for image in (scene, random_grade(4)(scene))
    )
    make("a.mkv", frames), Image.fromarray(random_grade(4)(scene)[:, :220]).save("b.png")
    summary = strict_json(uot("match", "a.mkv", "b.png", "-o", "c.mkv", "--quality", "95", "--json").out)
    assert 0.5 < summary["shared"] < 0.75 and psnr(frames_of("c.mkv"), np.array(graded)) > 33


def test_one_clip_is_matched_to_another_through_pipes(uot):
    make("a.mkv"), make("b.mp4", (random_grade(4)(FRAME),) * 6)
    done = subprocess.run(
        [*UOT, "match", "-", "b.mp4", "--quality", "95"],
        input=Path("a.mkv").read_bytes(),
        stdout=subprocess.PIPE,
        check=True,
    )
    Path("c.mkv").write_bytes(done.stdout)
    assert psnr(frames_of("c.mkv"), frames_of("b.mp4")) > 37


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_clip_cut_short_leaves_no_output(uot, refused, swap, rng, suffix):
    make(
        f"a{suffix}",
        rng.integers(256, size=(30, 32, 32, 3), dtype=np.uint8),
        "-movflags faststart" * (suffix == ".mp4"),
    )
    data = Path(f"a{suffix}").read_bytes()
    Path(f"cut{suffix}").write_bytes(data[: len(data) // 2])
    Path(f"text{suffix}").write_text("#EXTM3U\n")
    before = contents(".")
    assert f"cut{suffix}: " in refused("apply", "swap.cube", f"cut{suffix}")
    assert "not a video" in refused("apply", "swap.cube", f"text{suffix}")
    assert "a video's name must end in" in refused("apply", "swap.cube", f"a{suffix}", "-o", "b.png")
    assert contents(".") == before


@pytest.mark.parametrize("command", ["transfer", "match", "match --per-frame"])
def test_what_lies_under_a_clips_transparency_does_not_count(uot, command):
    rgba = np.dstack([FRAME // 2, np.full(FRAME.shape[:2], 255, np.uint8)])
    Image.fromarray(FRAME).save("target.png")
    for name, hidden in (("a", FRAME[:, 60:]), ("b", FRAME[:, 60:] // 4)):
        rgba[:, 60:, :3], rgba[:, 60:, 3] = hidden, 0
        ffmpeg(f"-f rawvideo -pix_fmt rgba -s 160x96 -i - -c:v ffv1 -pix_fmt bgra {name}.mkv", rgba.tobytes() * 2)
        uot(*command.split(), f"{name}.mkv", "target.png", "-o", f"{name}_out.mkv")
    first, second = (frames_of(f"{name}_out.mkv")[:, :, :60] for name in "ab")
    assert levels_apart(first, second).mean() < 1 < levels_apart(first, FRAME[:, :60] // 2).mean()


def test_a_webms_transparency_is_sampled(public_data):
    sheet = sample_clip(open_clip(public_data / "video/transparent.webm"), None)
    assert 0 < sheet.weights.mean() < 0.05
