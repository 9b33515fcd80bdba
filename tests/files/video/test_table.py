"""Every kind of input goes to every kind of file, and what it loses there is said."""

import struct

import av
import numpy as np
import pytest
from support import ffmpeg, needs_ffmpeg
from video_accounts import account, copied, unnamed_differences

from uotcli.files.video.clip import open_clip

pytestmark = needs_ffmpeg

SUFFIXES = (".mp4", ".mov", ".mkv", ".webm", ".avi", ".ts")
X265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none"
HDR10 = ":master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=1000,400"
PQ = "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc"
LABELS = "-metadata title=Day -metadata com.android.capture.fps=120.000000 -metadata:s:a:0 language=fin"
# A name, the picture's coding, the codecs of its sound streams, and what else it has.
CLIPS = {
    "h264.mp4": ("-pix_fmt yuv420p", "aac libmp3lame", f"-map 2 -c:s mov_text {LABELS} -movflags use_metadata_tags"),
    "hdr10.mkv": (
        f"{X265}{HDR10} {PQ}",
        "flac dca truehd eac3 alac wavpack",
        "-strict -2 -map 2 -map 2 -map 3 -c:s:0 srt -c:s:1 ass -c:s:2 copy -disposition:s:0 forced",
    ),
    "vp8_alpha.webm": ("-c:v libvpx -pix_fmt yuva420p -auto-alt-ref 0", "libvorbis", "-map 2"),
    "vp9_10_bit.webm": ("-c:v libvpx-vp9 -pix_fmt yuv420p10le", "libopus", "-ac 6"),
    "av1.mkv": ("-c:v libaom-av1 -cpu-used 8 -pix_fmt yuv420p", "", "-map 3 -c:s dvdsub"),
    "prores.mov": (
        "-c:v prores_ks -pix_fmt yuv422p10le -vf setfield=bff -flags ildct",
        "pcm_s24le pcm_s16be pcm_f32le adpcm_ima_qt",
        "-timecode 01:00:00:00",
    ),
    "prores_alpha.mov": ("-c:v prores_ks -pix_fmt yuva444p10le", "", ""),
    "png_alpha_odd.mov": ("-c:v png -s 67x65 -vf setsar=65/67", "", ""),
    "ffv1_full_range.mkv": ("-c:v ffv1 -vf scale=out_range=pc,format=yuv444p -color_range pc", "", ""),
    "mjpeg.avi": ("-c:v mjpeg -q 2", "pcm_u8 adpcm_ms pcm_mulaw wmav2", "-ar 22050"),
    "mpeg4.avi": ("-c:v mpeg4 -q 2 -bf 2", "libmp3lame ac3", ""),
    "mpeg2_interlaced.mts": (
        "-c:v mpeg2video -q 2 -vf setfield=tff,setsar=16/9 -flags ildct",
        "ac3 mp2 aac",
        "-map 3 -c:s dvbsub -output_ts_offset 3600 -f mpegts",
    ),
    "h264_interlaced.m2ts": ("-c:v libx264 -pix_fmt yuv420p -vf setfield=bff -flags ildct", "pcm_bluray", ""),
    "mpeg2_422.mxf": ("-c:v mpeg2video -q 2 -pix_fmt yuv422p", "pcm_s16le", ""),
    "mpeg1.mpg": ("-q 2", "mp2 pcm_s16be", "-v fatal"),
    "h263.3gp": ("-s 128x96 -q 2", "aac", "-ar 8000"),
    "raw.y4m": ("-pix_fmt yuv420p", "", ""),
}
# These differ from a clip above in one thing, so they go only where that matters.
FEWER = {
    "prores_alpha.mov": (".webm", ".avi"),
    "ffv1_full_range.mkv": (".mov", ".avi"),
    "mpeg4.avi": (".mp4", ".avi"),
    "h264_interlaced.m2ts": (".mkv", ".ts"),
    "mpeg2_422.mxf": (".mov",),
    "mpeg1.mpg": (".mov",),
    "h263.3gp": (".mp4", ".mkv"),
    "raw.y4m": (".mov",),
}


def blu_ray_subtitle():
    """A white square from 0.04 s to 0.2 s, as PGS. FFmpeg has no encoder for it."""

    def segment(ticks, kind, data):
        return struct.pack(">2s2IBH", b"PG", ticks, 0, kind, len(data)) + data

    screen, lines = struct.pack(">2HB", 64, 64, 16), (b"\1" * 8 + b"\0\0") * 8
    return b"".join([
        segment(3600, 0x16, screen + struct.pack(">H4BH2B2H", 0, 0x80, 0, 0, 1, 0, 0, 0, 8, 8)),
        segment(3600, 0x14, bytes([0, 0, 1, 235, 128, 128, 255])),
        segment(3600, 0x15, struct.pack(">H2BB3H", 0, 0, 0xC0, 0, len(lines) + 4, 8, 8) + lines),
        segment(3600, 0x80, b""),
        segment(18000, 0x16, screen + struct.pack(">H4B", 1, 0, 0, 0, 0)),
        segment(18000, 0x80, b""),
    ])  # fmt: skip


def make(path):
    folder, (picture, sounds, more) = path.parent, CLIPS[path.name]
    (folder / "a.srt").write_text("1\n00:00:00,040 --> 00:00:00,200\nHello\n")
    (folder / "a.sup").write_bytes(blu_ray_subtitle())
    inputs = (
        "-f lavfi -i color=0xc06030@0.5:64x64:d=0.28,format=rgba -f lavfi -i sine=d=0.28:r=48000,aformat=cl=stereo "
        f"-i {folder}/a.srt -i {folder}/a.sup"
    )
    sound = " ".join(f"-map 1 -c:a:{number} {codec}" for number, codec in enumerate(sounds.split()))
    ffmpeg(f"{inputs} -map 0 {picture} {sound} {more} {path}")


@pytest.mark.parametrize(("name", "suffix"), [(name, suffix) for name in CLIPS for suffix in FEWER.get(name, SUFFIXES)])
@pytest.mark.slow
def test_every_clip_goes_to_every_kind_of_file(name, suffix, tmp_path, tmp_path_factory):
    if not (source := tmp_path_factory.getbasetemp() / name).exists():
        make(source)
    notes = copied(source, output := tmp_path / f"copy{suffix}")
    differences = unnamed_differences(source, output, notes)
    if (source.name, suffix) == ("hdr10.mkv", ".avi"):  # older ffprobes do not look for HDR10's figures in H.264
        assert {"MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"} <= set(open_clip(output).side_data)
        differences = [
            line for line in differences if not line.startswith(("video0.side.master", "video0.side.content"))
        ]
    assert differences == []
    with av.open(output) as container:
        frames = list(container.decode(*container.streams.video, *container.streams.audio))
    picture = next(frame for frame in frames if isinstance(frame, av.VideoFrame))
    with av.open(source) as container:
        original = next(container.decode(video=0))
    colours = [
        frame.to_ndarray(format="rgb24", src_color_range=frame.color_range).mean((0, 1))
        for frame in (picture, original)
    ]
    np.testing.assert_allclose(*colours, atol=4)
    if suffix == ".mp4":
        video, *others = (stream for name, stream in account(output).items() if name != "file")
        assert (video["codec_name"], video["depth"]) in (("h264", 8), ("hevc", 10), ("av1", 8))
        assert video["sampling"] == "420" and {one["codec_name"] for one in others} <= {"aac", "mp3", "mov_text"}
    if suffix == ".mkv":
        assert not [note for note in notes if "left out" in note]
