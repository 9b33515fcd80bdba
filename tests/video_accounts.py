"""The manual's promise as a rule: whatever differs in ffprobe's accounts of a clip and its copy, a note names."""

import json
import re
import subprocess
from collections import Counter
from fractions import Fraction
from functools import cache

from uotcli.files.video.clip import open_clip
from uotcli.files.video.write import write_clip

# How a file is packed and compressed, which no viewer sees. Times are compared through the frames.
PACKING = re.compile(
    r"filename|nb_\w+|format_\w+|size|\w*bit_rate|probe_score|index|id|codec_(long_name|tag\w*)|profile|level|refs"
    r"|coded_\w+|has_b_frames|is_avc|nal_length_size|extradata_size|time_base|start_\w+|duration\w*|\w+_frame_rate"
    r"|bits_per_\w+|sample_fmt|chroma_location|field_order|quarter_sample|divx_packed|ts_\w+|initial_padding|\w+mix\w+"
    r"|display_aspect_ratio|disposition\.default|side\.(cpb properties|.*unregistered.*|.*timecode|avpanscan)"
    r"|tags\.(encoder|software|major_brand|minor_version|compatible_brands|vendor_id|handler_name|duration|filename|mimetype)"
    r"|side\.(skip samples|avmatrixencoding|metadata relevant to a downmix procedure|audio service type)"
)
UNSET = (None, "unknown", "und", "0:1", 0)
RESIZED = "rotation was applied|cropped"
# What a note must say, for a difference in each entry. An entry that is not here may not differ.
WORDS = {
    r"video\d.codec_name": "its {old} video was coded as {new}",
    r"audio\d+.codec_name": "its {old} sound was coded anew as {new}",
    r"subtitle\d.codec_name": "its {old} subtitles were converted to {new}",
    r".*sample_rate": "at {new} Hz",
    r".*channels": "first {new} channels",
    r".*channel_layout": "sound was coded anew|channel layout",
    r".*\.(width|height)": RESIZED,
    r".*sample_aspect_ratio": "rotation was applied|aspect ratio",
    r".*\.depth": "{old}-bit samples were reduced to {new} bits",
    r".*\.sampling": "chroma became|RGB samples became",
    r".*\.(alpha|tags\.alpha_mode)": "transparency",
    r".*color_range": "full range|RGB samples became",
    r".*color_space": "colour matrix|RGB samples became",
    r".*color_primaries": "colour primaries",
    r".*color_transfer": "colour transfer",
    r".*\.scan": "interlacing",
    r".*\.times": "timing",
    r".*side.(3x3 )?display ?matrix": "rotation",
    r".*side.(dovi|dolby).*": "Dolby Vision",
    r".*side.mastering.*": "mastering display",
    r".*side.content light.*": "light levels",
    r".*side.spherical.*": "360°",
    r".*(side.stereo.*|stereo_mode)": "stereo",
    r".*(tags|disposition)\.(?P<name>.*)": "{name}",
    r"file.chapters": "chapters",
}


def copied(source, output, quality=None):
    """The notes on a copy whose frames are left alone."""
    return write_clip(output, output.suffix, open_clip(source), lambda *_: None, quality)


@cache
def account(path):
    shown = ["-show_format", "-show_streams", "-show_chapters", "-show_frames"]
    done = subprocess.run(["ffprobe", "-v", "error", *shown, "-of", "json", path], capture_output=True, check=True)
    probe = json.loads(done.stdout)
    streams, counts = {}, Counter()
    played = [[frame for frame in probe["frames"] if frame.get("stream_index") == s["index"]] for s in probe["streams"]]
    origin = min(_time(frames[0]) for frames in played if frames and _time(frames[0]) is not None)
    for stream, frames in zip(probe["streams"], played, strict=True):
        kind = "cover" if stream["disposition"]["attached_pic"] else stream["codec_type"]
        if kind == "data" and stream["codec_tag_string"] in ("tmcd", "text"):  # shown as a tag, and as chapters
            continue
        entries = {"number": stream["index"], **_side_data(frames[0] if frames else {}), **_flat(stream)}
        if kind == "video":
            entries |= _picture(entries.pop("pix_fmt"), entries, frames, origin)
        elif kind == "audio":
            start = (_time(frames[0]) or origin) - origin
            entries["span"] = [start, start + sum(f["nb_samples"] for f in frames) / int(stream["sample_rate"])]
        streams[f"{kind}{counts[kind]}"] = entries
        counts[kind] += 1
    chapters = [(round(float(c["start_time"]) - origin, 1), c["tags"]["title"]) for c in probe["chapters"]]
    return {"file": {**_flat(probe["format"]), "chapters": chapters or None}, **streams}


def unnamed_differences(source, output, notes):
    before, after, said = account(source), dict(account(output)), "\n".join(notes)
    differences, counts = [], Counter()
    for name, old in before.items():
        if re.search(rf"stream {old.get('number')} was left out", said):
            continue
        kind = name.rstrip("0123456789")
        new = after.get(name if kind == "file" else f"{kind}{counts[kind]}")
        counts[kind] += 1
        if new is None:
            differences.append(f"{name} is gone")
            continue
        # A tag may move between the file and a stream, as a timecode does.
        new = {k: v for part in (after["file"], after["video0"]) for k, v in part.items() if "tags." in k} | new
        for key, value in old.items():
            if key != "number" and not PACKING.fullmatch(key) and not _is_kept(key, value, new.get(key)):
                differences += _unless_named(f"{name}.{key}", value, new.get(key), said)
    return differences


def _is_kept(key, old, new):
    if key == "times":
        steps = [[time - times[0] for time in times] for times in (old, new)]
        return (
            len(old) == len(new)
            and abs(old[0] - new[0]) < 0.05
            and all(abs(a - b) < 0.003 for a, b in zip(*steps, strict=True))
        )
    if key == "span":  # sound comes in whole packets, and silence may fill the time before it
        return new[0] < old[0] + 0.05 and abs(old[1] - new[1]) < 0.1
    if key == "sample_aspect_ratio" and new:  # WebM rounds it to a whole width
        return old == "0:1" or abs(Fraction(old.replace(":", "/")) / Fraction(new.replace(":", "/")) - 1) < 0.01
    if key == "depth":
        return new >= old
    usual = {"sample_aspect_ratio": "1:1", "color_range": "tv"}.get(key)
    return old in UNSET or old == new or (old == usual and new in UNSET)


def _unless_named(key, old, new, said):
    for pattern, words in WORDS.items():
        if match := re.fullmatch(pattern, key):
            if re.search(words.format(old=old, new=new, **match.groupdict()), said, re.I):
                return []
            break
    return [f"{key}: {old} became {new}"]


def _flat(part):
    plain = {key: value for key, value in part.items() if not isinstance(value, dict | list)}
    nested = {f"{name}.{k.lower()}": v for name in ("tags", "disposition") for k, v in part.get(name, {}).items()}
    return plain | nested | _side_data(part)


def _side_data(part):
    def number(value):
        if "\n" in str(value):  # a display matrix, less the shift that players work out for themselves
            return [row.split()[1:3] for row in value.strip().splitlines()[:2]]
        return round(float(Fraction(value)), 3) if re.fullmatch(r"\d+/\d+", str(value)) else value

    return {
        f"side.{data['side_data_type'].lower()}": {key: number(value) for key, value in data.items()}
        for data in part.get("side_data_list", ())
        if "side_data_type" in data
    }


def _picture(pixel_format, entries, frames, origin):
    depth, sampling = re.search(r"(\d\d)[lb]e", pixel_format), re.search(r"4\d\d", pixel_format)
    is_rgb = bool(re.search("rgb|bgr|gbr", pixel_format))
    times = []
    for frame in frames:  # the last frame of an AVI may have no time
        times.append(2 * times[-1] - times[-2] if _time(frame) is None else _time(frame))
    declared = {"t": "top", "b": "bottom"}.get(entries.get("field_order", "p")[0])
    return {
        "depth": int(depth[1]) if depth else 8,
        "color_range": "rgb" if is_rgb else entries.get("color_range"),
        "sampling": "rgb" if is_rgb else sampling and sampling[0],
        "alpha": bool(re.search("yuva|gbra|rgba|bgra|argb", pixel_format) or entries.pop("tags.alpha_mode", 0)),
        "scan": ("top" if frames[0]["top_field_first"] else "bottom") if frames[0]["interlaced_frame"] else declared,
        "times": [time - origin for time in times],
    }


def _time(frame):
    return float(frame["best_effort_timestamp_time"]) if "best_effort_timestamp_time" in frame else None
