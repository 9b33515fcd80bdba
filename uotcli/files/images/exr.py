"""OpenEXR, through its own library: linear light with premultiplied alpha."""

import io
import sys
import threading
from contextlib import redirect_stdout
from functools import reduce
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.linear import SRGB, LinearLight, retyped, strips, to_xyz
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import MAX_PIXELS, Picture, Stored, check_size, packed, unpremultiply

SIGNATURE = rb"v/1\x01"
# Of the old file's storage, or set anew on writing.
_STORAGE = "channels chromaticities chunkCount compression lineOrder preview tiles type version"
_USUAL = {"pixelAspectRatio": 1, "screenWindowCenter": 0, "screenWindowWidth": 1}
_COPIED = "an OpenEXR output keeps those unchanged"
_ONE_AT_A_TIME = threading.Lock()
_HEADROOM = 16  # light over alpha, beyond which it is a glow; more keeps soft highlights' alpha and misses glows
_FULL_GLOW = 0.02  # light that counts as opaque; with less, more glows are graded as they look, and so is more noise
_LOBES = 4  # of the chroma filter; more is sharper and slower

_Planes = dict[str, np.ndarray]
_Part = tuple[dict[str, Any], _Planes]


class _Rest(NamedTuple):
    """What a file holds besides the picture."""

    layer: str  # the prefix of the picture's channels
    planes: _Planes  # the others of its part, with the file's alpha where the picture's differs
    place: int  # of that part
    parts: list[_Part]  # the others


_NOTHING = _Rest("", {}, 0, [])


class _OtherThreadsOnly:
    """The library prints its complaints to stdout, where another thread may be writing results."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._muted = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._muted else self._stream.write(text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def decode(data: bytes) -> Stored:
    notes: list[str] = []
    parts = _parts(data, notes)
    place, layer = _main_layer(parts, notes)
    chromaticities = tuple(next((own["chromaticities"] for own, _ in parts if "chromaticities" in own), SRGB))
    header, planes = parts.pop(place)
    colors = _take_colors(planes, layer, chromaticities)
    alpha = planes.get(layer + "A")
    if alpha is None or alpha.dtype.kind != "f":
        samples = colors.astype(np.float32, copy=False)
    elif not alpha.any() and colors.any():
        notes.append("its alpha is all zeros, so the picture is taken as opaque; an OpenEXR output keeps that alpha")
        samples = colors.astype(np.float32, copy=False)
    else:
        samples = packed(colors.astype(np.result_type(colors, alpha), copy=False), alpha).astype(np.float32, copy=False)
        for rows in strips(samples):
            _cover_glow(samples[rows], notes)
            unpremultiply(samples[rows])
        if alpha.dtype == colors.dtype and np.array_equal(samples[..., -1], alpha):
            del planes[layer + "A"]
    kept = _attributes(header, all_windows=bool(parts))
    if layer or planes or parts:
        kept["channels"] = _Rest(layer, planes, place, parts)
    linear = LinearLight.of(chromaticities, colors.dtype)
    return Stored(samples, linear=linear, metadata=Metadata(exr=kept), notes=notes)


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import OpenEXR

    assert picture.linear
    rgb, alpha, header = picture.rgb, picture.alpha, dict(picture.metadata.exr)
    rest: _Rest = header.pop("channels", _NOTHING)
    planes = np.empty((3 if alpha is None else 4, *rgb.shape[:2]), picture.linear.dtype)
    for rows in strips(rgb):
        strip = np.moveaxis(rgb[rows], 2, 0)
        covered = strip if alpha is None else np.stack([*strip * alpha[rows], alpha[rows]])
        planes[:, rows] = retyped(covered, planes.dtype)
    own = zip("RGBA", planes, strict=False)
    parts = list(rest.parts)
    parts.insert(rest.place, (header, {rest.layer + name: plane for name, plane in own} | rest.planes))
    named = picture.linear.named
    shared = {} if named == SRGB else {"chromaticities": named or picture.linear.chromaticities}

    def part(header: dict[str, Any], planes: _Planes) -> Any:
        storage = (
            {"type": OpenEXR.deepscanline, "compression": OpenEXR.ZIPS_COMPRESSION}
            if _is_deep(header)
            else {"type": OpenEXR.scanlineimage, "compression": OpenEXR.ZIP_COMPRESSION}
        )
        channels = {name: np.ascontiguousarray(plane) for name, plane in planes.items()}
        return OpenEXR.Part(_attributes(header, all_windows=True) | shared | storage, channels, header.get("name", ""))

    OpenEXR.File([part(*each) for each in parts]).write(file)


def without_glow(stored: Stored) -> Stored:
    """For masks and maps, in which whatever has no alpha counts as black."""
    rest: _Rest = stored.metadata.exr.get("channels", _NOTHING)
    if (alpha := rest.planes.get(rest.layer + "A")) is not None and alpha.any():
        stored.samples[alpha <= 0] = 0
    return stored


def _parts(data: bytes, notes: list[str]) -> list[_Part]:
    import OpenEXR

    headers = [dict(part.header) for part in OpenEXR.File(io.BytesIO(data), header_only=True).parts]
    sizes = [(last.astype(int) - first + 1).tolist() for first, last in (header["dataWindow"] for header in headers)]
    for size in sizes:
        check_size(*size)
    if sum(width * height for width, height in sizes) > MAX_PIXELS:
        raise InputError(f"its {len(sizes)} parts together are beyond the limit of {MAX_PIXELS // 10**6} megapixels")
    if all(map(_is_deep, headers)):
        raise InputError("is a deep OpenEXR image; flatten it first")
    if any("tiles" in header and header["tiles"].mode != OpenEXR.ONE_LEVEL for header in headers):
        notes.append("only the full-size image is used; its mipmap levels are left out")
    with _ONE_AT_A_TIME, redirect_stdout(_OtherThreadsOnly(sys.stdout)):
        file = OpenEXR.File(io.BytesIO(data), separate_channels=True)
    if len(file.parts) < len(headers):  # the library passes over a damaged part
        raise ValueError("its pixels cannot be read")
    return [
        (header, {name: _full_size(channel, notes) for name, channel in part.channels.items()})
        for header, part in zip(headers, file.parts, strict=True)
    ]


def _is_deep(header: dict[str, Any]) -> bool:
    import OpenEXR

    return header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile)


def _full_size(channel: Any, notes: list[str]) -> np.ndarray:
    """A subsampled channel has its samples at every nth pixel from the first. The library cannot write one."""
    plane: np.ndarray = channel.pixels
    for axis, step in enumerate((channel.ySampling, channel.xSampling)):
        if step > 1:
            notes.append("its subsampled channels are brought to full size")
            # Integers are labels.
            plane = _interpolated(plane, step, axis) if plane.dtype.kind == "f" else plane.repeat(step, axis)
    return plane


def _interpolated(plane: np.ndarray, step: int, axis: int) -> np.ndarray:
    """By a Lanczos filter, since the library's own reader of chroma also uses a windowed sinc."""
    before, share = np.divmod(np.arange(step * plane.shape[axis]) / step, 1)
    taps = np.arange(1 - _LOBES, _LOBES + 1)
    weights = np.sinc(share - taps[:, None]) * np.sinc((share - taps[:, None]) / _LOBES)
    values = plane.astype(np.float32)
    total = sum(
        np.expand_dims(weight, 1 - axis) * values.take(before.astype(int) + tap, axis, mode="clip")
        for tap, weight in zip(taps, (weights / weights.sum(0)).astype(np.float32), strict=True)
    )
    return retyped(np.asarray(total), plane.dtype)


def _main_layer(parts: list[_Part], notes: list[str]) -> tuple[int, str]:
    """The place of the picture's part, and the prefix of its channels."""
    layers = [
        (place, name[:-1])
        for place, (header, planes) in enumerate(parts)
        for name in planes
        if name.split(".")[-1] == "R" and {name[:-1] + c for c in "GB"} <= planes.keys() and not _is_deep(header)
    ]
    places = [place for place, _ in layers]
    found: list[tuple[int, str]] = [(place, layer) for place, layer in layers if not layer]
    found += [(place, layer) for place, layer in layers if places.count(place) == 1]
    found += [(place, "") for place, (header, planes) in enumerate(parts) if "Y" in planes and not _is_deep(header)]
    if not found:
        names = sorted({name for _, planes in parts for name in planes})
        raise InputError(f"has no main R, G and B channels, only {', '.join(names)[:120]}")
    main = place, layer = found[0]
    if len(parts) > 1:
        others = ", ".join(header["name"] for at, (header, _) in enumerate(parts) if at != place)
        notes.append(f"only the part {parts[place][0]['name']} is used, not {others[:120]}; {_COPIED}")
    if others := ", ".join(other[:-1] for at, other in layers if at == place and (at, other) != main):
        notes.append(f"only the main colour layer is used, not {others[:120]}; {_COPIED}")
    return place, layer


def _take_colors(planes: _Planes, layer: str, chromaticities: tuple[float, ...]) -> np.ndarray:
    """RGB or grey, whose channels are removed from `planes`."""
    choices = [layer + name for name in "RGB"], ["RY", "Y", "BY"], ["Y"]
    names = next(names for names in choices if planes.keys() >= set(names))
    if any(planes[name].dtype.kind != "f" for name in names):
        raise InputError("has integer channels, which OpenEXR keeps for labels, not light")
    colors = np.dstack([planes.pop(name) for name in names])
    if "RY" not in names:
        return colors
    # The chroma channels are (R − Y) / Y and (B − Y) / Y, with Y the luminance under the file's primaries.
    weights = to_xyz(chromaticities)[1].astype(np.float32)
    ratios = colors.astype(np.float32)
    with np.errstate(all="ignore"):  # what is not finite is counted and replaced later
        ratios[..., 1] = -(ratios[..., ::2] @ weights[::2]) / weights[1]
        return retyped((ratios + 1) * colors[..., 1:2], colors.dtype)


def _cover_glow(samples: np.ndarray, notes: list[str]) -> None:
    """Raise the alpha where a flame or a sky shines without any, so that the light can be divided by it."""
    *light, alpha = np.moveaxis(samples, 2, 0)
    cover = np.fmin(np.fmax(alpha, 0), 1)
    surface = cover * (255 * cover).clip(1, _HEADROOM)  # under less than one level of alpha there is no highlight
    glow = np.fmax(reduce(np.fmax, map(np.abs, light)) - surface, 0)
    alpha[:] = np.minimum(cover + glow.clip(max=_FULL_GLOW) / _FULL_GLOW, 1)
    if (alpha - cover).max() > 1 / 255:
        notes.append("it glows where it is transparent; in any output but OpenEXR the alpha is raised to show that")


def _attributes(header: dict[str, Any], *, all_windows: bool) -> dict[str, Any]:
    """Those that a writer would not set by itself."""
    kept = {
        name: value
        for name, value in header.items()
        if name not in _STORAGE.split() and not (name in _USUAL and np.all(np.equal(value, _USUAL[name])))
    }
    if all_windows or np.any(kept["dataWindow"][0]) or not np.array_equal(kept["dataWindow"], kept["displayWindow"]):
        return kept
    del kept["dataWindow"], kept["displayWindow"]
    return kept
