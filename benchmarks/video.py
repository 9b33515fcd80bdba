"""Grading 1080p frames against ffmpeg's lut3d: the grade alone, and whole commands with the same encoder settings.

Then what HDR costs beside 10-bit SDR, and `match --per-frame` beside `match`.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import av
from harness import SAMPLES, UOT, compile_uot, photos_in, print_table, run_process, save_photos, timed

from uotcli.cli.pictures.spaces import HDR_TABLE_SIZE
from uotcli.color.render.lut import Look
from uotcli.color.render.table import Coding
from uotcli.files.luts import read_lut
from uotcli.files.video.planes import Layout, planes_of

FRAMES = 120
FFMPEG = ("ffmpeg", "-v", "error", "-y")
TAGS = ("-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709")
SPACES = {  # primaries, curve and matrix
    "SDR": ("bt709", "iec61966-2-1", "bt709"),
    "HLG": ("bt2020", "arib-std-b67", "bt2020nc"),
    "PQ": ("bt2020", "smpte2084", "bt2020nc"),
}


def our_seconds(clip: Path, lut: Path) -> float:
    table = Look(read_lut(lut)).baked

    def grade(frame: av.VideoFrame) -> None:
        layout = Layout.of(frame)
        frame.make_writable()
        table.on_planes(planes := planes_of(frame), planes, Coding(layout.to_rgb, layout.top))

    with av.open(str(clip)) as container:
        return sum(timed(lambda frame=frame: grade(frame))[0] for frame in container.decode(video=0))


def seconds(*command: object) -> float:
    return min(run_process(*command).seconds for _ in range(3))


def rows(photo: Path, lut: Path, pixels: str, scratch: Path) -> list[tuple[object, ...]]:
    clip, output = scratch / "clip.mp4", scratch / "out.mp4"
    pan = f"crop=1920:1080:2*n:n,scale=out_color_matrix=bt709,format={pixels}"
    run_process(*FFMPEG, "-loop", 1, "-i", photo, "-vf", pan, "-frames:v", FRAMES, "-preset", "veryfast", *TAGS, clip)
    lut3d = ("-vf", f"lut3d={lut},scale=out_color_matrix=bt709,format={pixels}")
    grade = seconds(*FFMPEG, "-i", clip, *lut3d, "-f", "null", "-") - seconds(*FFMPEG, "-i", clip, "-f", "null", "-")
    ours = run_process(*UOT, "apply", lut, clip, "-o", output, "--quiet")
    whole = seconds(*FFMPEG, "-i", clip, *lut3d, "-preset", "veryfast", "-crf", 15, *TAGS, output)
    pairs = {
        "the grade": (our_seconds(clip, lut), grade, ""),
        "whole command": (ours.seconds, whole, round(ours.megabytes)),
    }
    return [(pixels, name, 1e3 * a / FRAMES, 1e3 * b / FRAMES, b / a, peak) for name, (a, b, peak) in pairs.items()]


def hdr_rows(photo: Path, look: Path, scratch: Path) -> list[tuple[object, ...]]:
    """The grade is timed with a table of the size that `uot transfer` makes for such a clip."""
    clip, lut, times = scratch / "clip.mp4", scratch / "b.cube", {}
    for name, (primaries, curve, matrix) in SPACES.items():
        coding = f"zscale=pin=bt709:tin=iec61966-2-1:p={primaries}:t={curve}:m={matrix}:r=tv:npl=203"
        pan = f"crop=1920:1080:2*n:n,format=gbrp,{coding},format=yuv420p10le"
        run_process(*FFMPEG, "-loop", 1, "-i", photo, "-vf", pan, "-frames:v", FRAMES, "-preset", "veryfast", clip)
        transfer = (*UOT, "transfer", clip, look, "-o", scratch / "out.mp4", "--quiet")
        run_process(*transfer, "--lut", lut, *(() if name == "SDR" else ("--lut-size", HDR_TABLE_SIZE)))
        times[name] = our_seconds(clip, lut), seconds(*transfer)
    return [
        (name, part, 1e3 * own / FRAMES, own / plain)
        for name, pair in times.items()
        for part, own, plain in zip(("the grade", "whole transfer"), pair, times["SDR"], strict=True)
    ]


def drift_rows(photo: Path, scratch: Path) -> Iterator[tuple[object, ...]]:
    """A pan that darkens by 28 levels, matched to its first frame and to the steady pan."""
    clip, steady, still = scratch / "drifting.mp4", scratch / "steady.mp4", scratch / "first.png"
    pan = "crop=1920:1080:2*n:n,scale=out_color_matrix=bt709,format=yuv420p"
    for path, filters in ((steady, pan), (clip, f"{pan},eq=brightness=-n/1200:eval=frame")):
        coding = ("-vf", filters, "-frames:v", FRAMES, "-preset", "veryfast", *TAGS)
        run_process(*FFMPEG, "-loop", 1, "-i", photo, *coding, path)
    run_process(*FFMPEG, "-i", steady, "-frames:v", 1, still)
    for name, reference in (("a still", still), ("a clip", steady)):
        match = (*UOT, "match", clip, reference, "-o", scratch / "out.mp4", "--quiet")
        plain, followed = seconds(*match), seconds(*match, "--per-frame")
        yield name, 1e3 * plain / FRAMES, 1e3 * followed / FRAMES, followed / plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    photos = photos_in(parser.parse_args().photos)
    compile_uot()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        photo, look = save_photos(photos[:2], (2200, 1240), scratch, ".jpg")
        run_process(
            *UOT, "transfer", photo, look, "-o", scratch / "a.jpg", "--lut", lut := scratch / "a.cube", "--quiet"
        )
        header = ["frames", "part", "uot ms a frame", "ffmpeg ms", "times faster", "peak MB"]
        print_table(
            "1080p video",
            header,
            (row for pixels in ("yuv420p", "yuv420p10le") for row in rows(photo, lut, pixels, scratch)),
        )
        print_table("10-bit HDR", ["frames", "part", "ms a frame", "times SDR's"], hdr_rows(photo, look, scratch))
        header = ["reference", "one grade, ms a frame", "`--per-frame`", "times as long"]
        print_table("Following drift", header, drift_rows(photo, scratch))


if __name__ == "__main__":
    main()
