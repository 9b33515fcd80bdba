"""OpenEXR, through its own library: linear light with premultiplied alpha."""

import io
import sys
import threading
from contextlib import redirect_stdout
from typing import Any, BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.linear import SRGB, LinearLight
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still, unpremultiply

# Of the old file's storage, or set anew on writing.
_STORAGE = {
    "channels",
    "chromaticities",
    "chunkCount",
    "compression",
    "lineOrder",
    "preview",
    "tiles",
    "type",
    "version",
}
_USUAL = {"pixelAspectRatio": 1, "screenWindowCenter": 0, "screenWindowWidth": 1}
_ONE_AT_A_TIME = threading.Lock()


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
    import OpenEXR

    parts = OpenEXR.File(io.BytesIO(data), header_only=True).parts
    check_still(len(parts) > 1)
    header = dict(parts[0].header)
    first, last = header["dataWindow"]
    check_size(*(last.astype(int) - first + 1).tolist())
    if header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
        raise InputError("is a deep OpenEXR image; flatten it first")
    with _ONE_AT_A_TIME, redirect_stdout(_OtherThreadsOnly(sys.stdout)):
        file = OpenEXR.File(io.BytesIO(data), separate_channels=True)
    if not file.parts:
        raise ValueError("its pixels cannot be read")
    planes = {name: channel.pixels for name, channel in file.channels().items()}
    names = [*_color_channels(planes)]
    names += [alpha for alpha in [names[0][:-1] + "A"] if alpha in planes]
    samples = np.dstack([planes.pop(name) for name in names])
    if samples.dtype.kind != "f":
        raise InputError("has integer channels, which OpenEXR keeps for labels, not light")
    linear = LinearLight.of(tuple(header.get("chromaticities", SRGB)), samples.dtype)
    samples = samples.astype(np.float32, copy=False)
    if len(names) in (2, 4):
        unpremultiply(samples)
    usual: dict[str, Any] = {**_USUAL, "dataWindow": [(0, 0), last], "displayWindow": [(0, 0), last]}
    kept = {
        name: value
        for name, value in header.items()
        if name not in _STORAGE and not (name in usual and np.all(np.equal(value, usual[name])))
    }
    if not kept.keys().isdisjoint(("dataWindow", "displayWindow")):
        kept |= {name: header[name] for name in ("dataWindow", "displayWindow")}
    return Stored(samples, linear=linear, metadata=Metadata(exr=kept | ({"channels": planes} if planes else {})))


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import OpenEXR

    assert picture.linear
    rgb, alpha, header = picture.rgb, picture.alpha, dict(picture.metadata.exr)
    planes = dict(header.pop("channels", {}))
    if alpha is not None:
        rgb, planes["A"] = rgb * np.where(alpha > 0, alpha, 1)[..., None], alpha
    planes |= zip("RGB", np.moveaxis(rgb, 2, 0), strict=True)
    header |= {"type": OpenEXR.scanlineimage, "compression": OpenEXR.ZIP_COMPRESSION}
    if picture.linear.named != SRGB:
        header["chromaticities"] = picture.linear.named or picture.linear.chromaticities
    OpenEXR.File(header, {name: np.ascontiguousarray(plane) for name, plane in planes.items()}).write(file)


def _color_channels(planes: dict[str, Any]) -> list[str]:
    """The main layer's, or those of the only layer that has colours."""
    layers = [
        name[:-1] for name in planes if name.split(".")[-1] == "R" and {name[:-1] + c for c in "GB"} <= planes.keys()
    ]
    if "" in layers or len(layers) == 1:
        return [min(layers) + channel for channel in "RGB"]
    if "Y" in planes and "RY" not in planes:
        return ["Y"]
    raise InputError(f"has no main R, G and B channels, only {', '.join(sorted(planes))[:120]}")
