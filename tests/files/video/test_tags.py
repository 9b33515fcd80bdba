import pytest
from support import ffmpeg, needs_ffmpeg

from uotcli.files.video.clip import open_clip
from uotcli.files.video.write import write_clip

pytestmark = needs_ffmpeg

HLG = "-color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc"
BT709 = "-color_primaries bt709 -color_trc bt709 -colorspace bt709"


@pytest.mark.parametrize(
    ("coding", "container", "name"),
    [
        ("-c:v libx265 -x265-params log-level=none", HLG, "b.mkv"),
        ("-c:v libx265 -x265-params log-level=none", HLG, "b.mov"),
        ("-c:v prores_ks", HLG, "b.mov"),
        ("-c:v libvpx-vp9", HLG, "b.webm"),
        (f"-c:v libx264 {HLG}", BT709, "b.mp4"),
    ],
)
def test_the_frames_tags_count_and_the_containers_fill_in(tmp_path, coding, container, name):
    ffmpeg(f"-f lavfi -i testsrc2=s=64x64:d=0.2 -pix_fmt yuv422p10le {coding} {tmp_path}/a.mkv")
    ffmpeg(f"-i {tmp_path}/a.mkv -c copy {container} {tmp_path / name}")
    clip = open_clip(tmp_path / name)
    write_clip(tmp_path / f"c{name}", clip.path.suffix, clip, lambda *_: None, None)
    for one in (clip, open_clip(tmp_path / f"c{name}")):
        assert (one.cicp, one.layout.matrix) == ((9, 18), 9)
