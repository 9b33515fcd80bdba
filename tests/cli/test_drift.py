"""`uot match --per-frame`, on pans whose colours are made to wander. The steady pan is the right answer."""

from pathlib import Path

import numpy as np
import pytest
from color_drift import errors, pan, read, wandered, write
from PIL import Image
from support import ROOT, ffmpeg, needs_ffmpeg, pixels, strict_json

SIZE = (192, 108)
PAN, OTHER = (np.array(pan(ROOT / "sample_images" / name, 30, SIZE)) for name in ("coffee.png", "rocket.jpg"))


def wander(rgb, number):
    """A growing cast, flicker, and a sudden step."""
    flicker = 1 - 0.04 * (number % 2)
    return rgb * (1 - number * np.array([0.002, 0.005, 0.009])) * flicker * (0.75 if number >= 20 else 1)


def save(folder, frames):
    Path(folder).mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(f"{folder}/{number}.png")  # without leading zeros, so 10 sorts before 9


def followed(uot, frames, reference, flags=""):
    save("frames", frames)
    if np.ndim(reference) == 3:
        Image.fromarray(reference).save(name := "reference.png")
    else:
        save(name := "reference", reference)
    run = uot(*f"match frames {name} --per-frame -o out {flags}".split())
    results = [pixels(next(Path("out").glob(f"{number}_to_*.png"))) for number in range(len(frames))]
    return np.array(results), strict_json(Path("out/frames_to_reference.uot/summary.json").read_text()), run


@needs_ffmpeg
def test_a_pan_is_steadied_after_it_has_left_the_reference_behind(uot):
    write(Path("clip.mp4"), frames := wandered(PAN, wander))
    Image.fromarray(PAN[0]).save("first.png")
    Path("uot.toml").write_text("[match]\nper_frame = true\n")
    summary = strict_json(uot("match", "clip.mp4", "first.png", "--config", "uot.toml", "-o", "out.mkv", "--json").out)
    (error, flicker), untouched = errors(read(Path("out.mkv"), PAN[0].shape), PAN), errors(frames, PAN)
    assert untouched[0].max() > 20 and error.max() < 3
    assert np.median(untouched[1]) > 3 and flicker.max() < 1
    assert summary["frames_matched"] + summary["frames_held"] == summary["frames"] == 30
    assert summary["frames_held"] > 8 and summary["cuts"] == summary["warnings"] == []
    assert summary["difference_after"] < min(1.5, summary["difference_before"])


def test_frames_before_the_reference_comes_into_view_are_matched_too(uot):
    result, summary, run = followed(uot, wandered(PAN, wander), PAN[-1])
    assert errors(result, PAN)[0].max() < 3
    assert f"{summary['frames_matched']} matched, {summary['frames_held']} held" in run.err


def test_a_cutaway_keeps_its_colours_and_is_named(uot):
    truth = np.concatenate([PAN[:3], OTHER[10:13], PAN[3:6]])
    frames = (truth * np.repeat([0.7, 1, 0.5], 3)[:, None, None, None]).astype(np.uint8)
    result, summary, _ = followed(uot, frames, PAN[0])
    assert errors(result, truth)[0].max() < 1.5
    assert summary["cuts"] == [3, 6] and summary["frames_unmatched"] == 3
    assert "frames 3 to 5" in summary["warnings"][0]


def test_a_dissolve_is_not_taken_for_drift(uot):
    shares = np.r_[0, 0, np.linspace(0, 1, 8), [1] * 14][:, None, None, None]
    truth = (PAN[0] * (1 - shares) + OTHER[12] * shares).astype(np.uint8)
    result, summary, _ = followed(uot, truth, PAN[0])
    assert len(summary["cuts"]) == 1 and errors(result, truth)[0].max() < 3


def test_fades_stay_and_black_stays_black(uot):
    left = np.r_[0, 0, 0.2, 0.4, 0.6, 0.8, 1, 1, 1, 0, 1, 1][:, None, None, None]
    result, summary, _ = followed(uot, (left * (PAN[0] * 0.7 + 20)).astype(np.uint8), PAN[0])
    assert errors(result, (left * PAN[0]).astype(np.uint8))[0].max() < 1.5
    assert not result[[0, 1, 9]].any() and summary["frames_faded"] == 7


def test_a_reference_is_followed_frame_by_frame(uot):
    reference = np.array(wandered(PAN[:8], lambda rgb, number: rgb * (1 - 0.05 * (number % 2)) * (1 - number // 5 / 4)))
    result, summary, _ = followed(uot, wandered(PAN[:8], lambda rgb, number: rgb ** (1 + number / 30)), reference)
    assert errors(result, reference)[0].max() < 1.5 and summary["frames_matched"] == 8


@needs_ffmpeg
def test_a_reference_clip_of_another_rate_and_length_is_followed_by_time(uot):
    lit = [(PAN[5] * share).astype(np.uint8) for share in (1, 0.6, 0.8)]
    write(Path("reference.mp4"), [lit[0]] * 2 + [lit[1]] * 2 + [lit[2]] * 6, rate=10)
    write(Path("clip.mp4"), [PAN[5]] * 8, rate=20)
    uot("match", "clip.mp4", "reference.mp4", "--per-frame", "-o", "out.mkv")
    assert errors(read(Path("out.mkv"), PAN[0].shape), [lit[0]] * 4 + [lit[1]] * 4)[0].max() < 2


def test_only_the_masked_part_is_followed_and_changed_at_the_strength_asked(uot):
    frames = np.array([PAN[0]] * 5, float)
    frames[:, :, :96] *= np.array([1, 0.92, 0.96, 0.88, 0.8])[:, None, None, None]
    frames[:, :, 96:] *= np.array([0.9, 1, 0.9, 1, 0.9])[:, None, None, None]
    Image.fromarray(np.tile(np.arange(192) < 96, (108, 1))).save("mask.png")
    result, *_ = followed(
        uot, frames := frames.round().astype(np.uint8), PAN[0], "--source-mask mask.png --strength 0.5"
    )
    assert np.array_equal(result[:, :, 96:], frames[:, :, 96:])
    assert np.abs(result - (frames / 2 + PAN[0] / 2))[:, :, :96].mean((1, 2, 3)).max() < 1


def test_luminance_can_be_kept(uot):
    frames = np.array(wandered([PAN[0]] * 4, lambda rgb, number: rgb * [1 - number / 15, 0.8, 1]))
    result, summary, _ = followed(uot, frames, PAN[0], "--keep-luminance")
    assert np.abs((result - frames.astype(float)) @ [0.2126, 0.7152, 0.0722]).mean() < 0.5
    assert summary["difference_after"] < 0.8 * summary["difference_before"]


@needs_ffmpeg
def test_an_hdr_clip_is_steadied(uot):
    coding = "zscale=pin=bt709:tin=iec61966-2-1:p=bt2020:t=smpte2084:m=bt2020nc:r=tv:npl=203,format=yuv444p10le"
    for name, frames in (("clip", wandered(PAN[:6], lambda rgb, n: wander(rgb, 5 * n))), ("steady", PAN[:6])):
        ffmpeg(
            f"-f rawvideo -pix_fmt rgb24 -s 192x108 -i - -vf format=gbrp,{coding} -c:v ffv1 {name}.mkv",
            np.array(frames).tobytes(),
        )
    Image.fromarray(PAN[0]).save("first.png")
    uot("match", "clip.mkv", "first.png", "--per-frame", "-o", "out.mkv")
    clip, steady, out = (read(Path(f"{name}.mkv"), PAN[0].shape) for name in ("clip", "steady", "out"))
    assert errors(out, steady)[0].max() < 1.5 < 10 < errors(clip, steady)[0].max()


def test_a_bad_frame_fails_alone(uot):
    save("frames", wandered(PAN[:5], wander))
    Path("frames/2.png").write_text("not a picture")
    Image.fromarray(PAN[0]).save("first.png")
    assert (
        "4 written, 0 skipped, 1 failed"
        in uot("match", "frames", "first.png", "--per-frame", "-o", "out", status=1).err
    )
    assert np.abs(pixels("out/3_to_first.png") - PAN[3].astype(int)).mean() < 1.5


@pytest.mark.parametrize("flag", ["--lut a.cube", "--joint", "--preview a.png"])
def test_what_is_for_a_single_grade_is_refused(refused, flag):
    message = refused("match", "clip.mp4", "first.png", "--per-frame", *flag.split())
    assert "--per-frame" in message and flag.split()[0] in message
