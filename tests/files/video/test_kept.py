"""What a copy keeps of a clip, one thing at a time."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import ImageCms
from support import ffmpeg, needs_ffmpeg
from video_accounts import account, copied, unnamed_differences

from uotcli.errors import InputError
from uotcli.files.video.clip import open_clip
from uotcli.files.video.containers import opened
from uotcli.files.video.matroska import crop_of
from uotcli.files.video.write import write_clip

pytestmark = needs_ffmpeg

PICTURE = "-f lavfi -i testsrc2=s=96x64:r=10:d=0.5"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, output, quality=None):
    """The notes as one text, once the rule is seen to hold."""
    source, output = Path(source).resolve(), Path(output).resolve()
    notes = copied(source, output, quality)
    assert unnamed_differences(source, output, notes) == []
    return "\n".join(notes)


def of(name, part="video0"):
    return account(Path(name).resolve())[part]


def first_frame(name, decoder=""):
    return np.frombuffer(ffmpeg(f"{decoder} -i {name} -frames 1 -f rawvideo -pix_fmt rgba -"), np.uint8).astype(int)


def sound(name):
    return np.frombuffer(ffmpeg(f"-i {name} -vn -ac 1 -f f32le -"), np.float32)


def box(name, data):
    return struct.pack(">I4s", 8 + len(data), name) + data


def add_boxes(name, boxes):
    """To the description of the video, in an MP4 of one H.264 stream."""
    data = bytearray(Path(name).read_bytes())
    at = data.rindex(b"moov")
    for parent in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(parent, at)
        data[at - 4 : at] = struct.pack(">I", (size := struct.unpack_from(">I", data, at - 4)[0]) + len(boxes))
    data[at - 4 + size : at - 4 + size] = boxes
    Path(name).write_bytes(data)


def test_the_rule_sees_a_loss_without_its_note():
    ffmpeg(f"{PICTURE} -f lavfi -i sine=d=0.5 -metadata title=Day a.mp4")
    source, output = Path("a.mp4").resolve(), Path("b.avi").resolve()
    ffmpeg("-i a.mp4 -an -map_metadata -1 -frames 4 b.avi")
    found = {line.split(":")[0] for line in unnamed_differences(source, output, ["its title tag was left out"])}
    assert found == {"video0.codec_name", "video0.times", "audio0 is gone"}


@pytest.mark.parametrize("suffix", [".mov", ".ts"])
def test_a_phones_clip(public_data, suffix):
    notes = copy(public_data / "video/iphone_hlg.mov", f"b{suffix}")
    assert "Dolby Vision data was left out" in notes and ("com.apple.quicktime.make" in notes) == (suffix == ".ts")
    assert not [key for key in of(f"b{suffix}") if "dovi" in key or "dolby" in key]
    if suffix == ".mov":
        assert b"amve" in Path("b.mov").read_bytes() and "could not be kept" not in notes


def test_dolby_vision_without_a_standard_picture_is_refused(public_data):
    untagged = "-bsf hevc_metadata=transfer_characteristics=2 -color_trc unknown"
    ffmpeg(f"-i {public_data}/video/iphone_hlg.mov -an -c copy {untagged} a.mp4")
    with pytest.raises(InputError, match=r"a\.mp4: its Dolby Vision has no standard picture"):
        open_clip(Path("a.mp4"))


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_chapters_a_cover_and_tags_of_any_name_are_kept_together(suffix):
    Path("a.txt").write_text(
        ";FFMETADATA1\ntitle=Day\ncreation_time=2023-05-09T11:48:30.000000Z\ncom.apple.quicktime.make=Äpple\n"
        + "".join(
            f"[CHAPTER]\nTIMEBASE=1/10\nSTART={a}\nEND={b}\ntitle=Part {a}\n" for a, b in ((200, 202), (202, 205))
        )
    )
    ffmpeg(f"{PICTURE} -frames 1 cover.png")
    cover = "-attach cover.png -metadata:s:t mimetype=image/png"
    ffmpeg(f"{PICTURE} -i a.txt -map_metadata 1 {cover} -output_ts_offset 20 a.mkv")
    notes = copy("a.mkv", f"b{suffix}")
    assert notes == "" and of(f"b{suffix}", "cover0")["codec_name"] == "png"
    assert copy(f"b{suffix}", "c.mov").split(" (")[0] == "its cover picture stream {} was left out".format(
        of(f"b{suffix}", "cover0")["number"]
    )
    assert "chapters" in copy("a.mkv", "d.ts")


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".webm"])
def test_360_degrees_stereo_hdr10_and_the_clean_aperture_in_a_header(suffix):
    ffmpeg(f"{PICTURE} -vf setsar=2 a.mp4")
    shape = box(b"prhd", struct.pack(">4i", 0, 30 << 16, 0, 0)) + box(b"equi", bytes(20))
    light = struct.pack(">8H2I", 13250, 34500, 7500, 3000, 34000, 16000, 15635, 16450, 10_000_000, 50)
    add_boxes(
        "a.mp4",
        box(b"st3d", bytes(4) + b"\1")
        + box(b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", shape))
        + box(b"clap", struct.pack(">8i", 90, 1, 60, 1, 1, 1, 0, 1))
        + box(b"mdcv", light)
        + box(b"clli", struct.pack(">2H", 1000, 400)),
    )
    assert of("a.mp4")["side.spherical mapping"]["yaw"] == 30
    notes = copied(Path("a.mp4"), Path(f"b{suffix}"))
    assert len(notes) == (suffix == ".webm")
    for key in ("spherical mapping", "stereo 3d", "mastering display metadata", "content light level metadata"):
        assert of(f"b{suffix}")[f"side.{key}"] == of("a.mp4")[f"side.{key}"]
    with opened(Path(f"b{suffix}")) as (_, video):
        assert crop_of(video) == (4, 2, 2, 2) and video.sample_aspect_ratio == 2
    notes = "\n".join(copied(Path(f"b{suffix}"), Path("c.ts")))
    assert "cropped to their clean aperture" in notes and "360°" in notes and "side.stereo 3d" in of("c.ts")
    assert np.abs(first_frame("c.ts") - first_frame("a.mp4").reshape(64, 96, 4)[2:-2, 4:-2].ravel()).mean() < 3


@pytest.mark.parametrize(("degrees", "mirrored"), [(90, False), (180, False), (270, False), (90, True)])
def test_a_rotation_is_named_or_else_applied(degrees, mirrored):
    picture = np.zeros((32, 64, 3), np.uint8)
    picture[:16, :16] = 255
    with av.open("a.mp4", "w") as output:
        stream = output.add_stream("libx264", 10, width=64, height=32)
        stream.set_display_rotation(degrees, hflip=mirrored)
        output.mux(stream.encode(av.VideoFrame.from_ndarray(picture)) + stream.encode(None))
    assert copied(Path("a.mp4"), Path("b.mkv")) == ()
    assert "rotation was applied" in copied(Path("b.mkv"), Path("c.avi"))[0]
    upright = np.rot90(picture, degrees // 90)[:, :: -1 if mirrored else 1]
    with av.open("c.avi") as container:
        assert np.abs(next(container.decode()).to_ndarray(format="rgb24") - upright.astype(int)).mean() < 2


def test_webms_alpha_survives_prores_and_back():
    ramp = "format=yuva420p,geq=lum='p(X,Y)':a='2*X'"
    ffmpeg(f'{PICTURE} -vf "{ramp}" a.webm')
    copied(Path("a.webm"), Path("b.mov")), copied(Path("b.mov"), Path("c.webm"))
    alpha = first_frame("c.webm", "-c:v libvpx-vp9").reshape(64, 96, 4)[..., 3]
    assert np.abs(alpha - 2 * np.arange(96)).max() < 5


@pytest.mark.parametrize(("name", "output"), [("a.ts", "b.mov"), ("a.mkv", "b.mp4"), ("a.mp4", "b.webm")])
def test_a_clip_that_starts_late_gains_no_lead_in(name, output):
    ffmpeg(f"{PICTURE} -f lavfi -i sine=d=0.5 -c:v libx264 -c:a ac3 -output_ts_offset 3600 {name}")
    copy(name, output)
    assert float(of(output, "file")["duration"]) == pytest.approx(0.5, abs=0.07)
    assert len(list(open_clip(Path(name)).sampled(5))) >= 4


def test_recordings_joined_end_to_end_play_on():
    for name, offset, channels in (("a.ts", 500, 2), ("b.ts", 0, 6)):
        ffmpeg(
            f"{PICTURE} -f lavfi -i sine=d=0.5 -c:v libx264 -c:a ac3 -ac {channels} -output_ts_offset {offset} {name}"
        )
    Path("c.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    for output in ("d.mp4", "d.mkv"):
        copied(Path("c.ts"), Path(output))
        assert np.diff(of(output)["times"]) == pytest.approx([0.1] * 9, abs=0.04)
        assert of(output, "audio0")["span"][1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".webm"])
def test_sound_that_an_edit_list_trims_stays_off(suffix):
    loud_ends = "aevalsrc='sin(2000*t)*if(between(t,0.9,1.6),0.1,0.9)':d=3:s=48000"
    ffmpeg(f'-f lavfi -i testsrc2=s=64x64:r=10:d=3 -f lavfi -i "{loud_ends}" whole.mp4')
    ffmpeg("-ss 1 -i whole.mp4 -c copy a.mp4")
    data = bytearray(Path("a.mp4").read_bytes())
    for at in (data.index(b"elst"), data.rindex(b"elst")):
        data[at + 12 : at + 16] = struct.pack(">I", 500)  # milliseconds that the edit lasts
    Path("a.mp4").write_bytes(data)
    copied(Path("a.mp4"), Path(f"b{suffix}"))
    samples = sound(f"b{suffix}")
    assert len(samples) / 48_000 == pytest.approx(0.5, abs=0.06) and 0.05 < samples.max() < 0.2
    assert len(of(f"b{suffix}")["times"]) == 5 and of(f"b{suffix}")["times"][0] < 0.05


def test_sound_that_starts_late_stays_in_step_in_an_avi():
    ffmpeg(f"{PICTURE} -itsoffset 0.25 -f lavfi -i sine=d=0.2:r=48000 -c:a pcm_s16le a.mkv")
    copy("a.mkv", "b.avi")
    assert np.flatnonzero(sound("b.avi"))[0] / 48_000 == pytest.approx(0.25, abs=0.002)


@pytest.mark.parametrize("layout", ["5.1(side)", "hexadecagonal"])
def test_any_channels_are_converted(layout):
    ffmpeg(f"{PICTURE} -f lavfi -i aevalsrc=0.5*sin(2000*t):c={layout}:d=0.5 -c:a pcm_s16le a.mov")
    copy("a.mov", "b.webm")
    assert sound("b.webm").max() > 0.1


def test_subtitles_keep_their_words_and_times_through_conversions():
    Path("a.srt").write_text(text := "1\n00:00:00,100 --> 00:00:00,300\n<i>Päivää</i>\n\n", "utf-8")
    ffmpeg(f"{PICTURE} -i a.srt -c:s srt a.mkv")
    for source, output in (("a.mkv", "b.mp4"), ("b.mp4", "c.webm"), ("c.webm", "d.mov"), ("d.mov", "e.mkv")):
        copied(Path(source), Path(output))
    assert ffmpeg("-i e.mkv -f srt -").decode() == text


def test_a_cameras_telemetry_and_a_profile_are_kept():
    ffmpeg(f"{PICTURE} -metadata:s:v title=Front a.mp4")
    add_boxes(
        "a.mp4", box(b"colr", b"prof" + (profile := ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()))
    )
    assert copy("a.mp4", "b.mov") == "" and open_clip(Path("b.mov")).side_data["ICC_PROFILE"] == profile
    with av.open("a.mp4") as source, av.open("c.mp4", "w") as output:
        video, telemetry = output.add_stream_from_template(source.streams[0]), av.Packet(b"DEVC" * 9)
        telemetry.stream, telemetry.pts, telemetry.dts, telemetry.duration = output.add_data_stream("bin_data"), 0, 0, 1
        for packet in source.demux():
            packet.stream = video
            output.mux([packet] if packet.size else [telemetry])
    assert copy("c.mp4", "d.mp4") == "" and ffmpeg("-i d.mp4 -map d -c copy -f data -") == b"DEVC" * 9


def test_deep_footage_is_graded_before_it_loses_bits():
    ramp = "format=yuv422p10le,geq=lum=500+X/4:cb=512:cr=512"
    ffmpeg(f"{PICTURE} -frames 1 -vf {ramp} -c:v ffv1 a.mkv")

    def stretch(planes, layout):
        planes[0][...] = (planes[0] / (layout.top + 1) * 8 - 3.7) * (layout.top + 1)

    write_clip(Path("b.mp4"), ".mp4", open_clip(Path("a.mkv")), stretch, 100)
    row = np.frombuffer(ffmpeg("-i b.mp4 -f rawvideo -"), np.uint8)[:96]
    assert np.abs(row - ((500 + np.arange(96) // 4) * 2 - 3.7 * 256)).max() < 2.5
    assert of("b.mp4")["profile"] == "High"


def test_an_mp4_keeps_the_coding_that_it_had():
    ffmpeg(f"{PICTURE} -f lavfi -i sine=d=0.5 -pix_fmt yuv422p10le -c:a ac3 a.mp4")
    assert copy("a.mp4", "b.mp4") == ""


def test_one_frame_of_hevc():
    ffmpeg(f"{PICTURE} -frames 1 -c:v libx265 -x265-params log-level=none:bframes=0 a.mp4")
    assert copy("a.mp4", "b.mp4") == ""
