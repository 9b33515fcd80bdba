"""What imagecodecs does not pass on from its copy of libjxl: the embedded profile, and unrounded samples."""

import ctypes
from ctypes import c_size_t, c_void_p
from functools import cache

import numpy as np

_NEEDS_BUFFER, _COLOR_ENCODING, _FULL_IMAGE = 5, 0x100, 0x1000  # JxlDecoderStatus
_ORIGINAL_PROFILE, _FLOAT = 0, 0


class _PixelFormat(ctypes.Structure):
    _fields_ = (("channels", ctypes.c_uint32), ("type", ctypes.c_int), ("order", ctypes.c_int), ("align", c_size_t))


@cache
def library() -> ctypes.CDLL | None:
    """None where it is linked in without its names."""
    from imagecodecs import _jpegxl

    found = ctypes.CDLL(_jpegxl.__file__)
    if not hasattr(found, "JxlDecoderCreate"):
        return None
    found.JxlDecoderCreate.restype = c_void_p
    return found


def profile_and_floats(data: bytes, shape: tuple[int, ...] | None) -> tuple[bytes, np.ndarray | None]:
    """The ICC profile and, given their shape, the samples: for a lossy file, linear sRGB that may leave [0, 1]."""
    jxl = library()
    assert jxl
    decoder, size = c_void_p(jxl.JxlDecoderCreate(None)), c_size_t()

    def expect(status: int, wanted: int = 0) -> None:
        if status != wanted:
            raise ValueError("it cannot be decoded with its profile")

    try:
        expect(jxl.JxlDecoderSubscribeEvents(decoder, _COLOR_ENCODING | _FULL_IMAGE))
        expect(jxl.JxlDecoderSetInput(decoder, data, c_size_t(len(data))))
        expect(jxl.JxlDecoderProcessInput(decoder), _COLOR_ENCODING)
        expect(jxl.JxlDecoderGetICCProfileSize(decoder, _ORIGINAL_PROFILE, ctypes.byref(size)))
        profile = ctypes.create_string_buffer(size.value)
        expect(jxl.JxlDecoderGetColorAsICCProfile(decoder, _ORIGINAL_PROFILE, profile, size))
        if shape is None:
            return profile.raw, None
        samples = np.atleast_3d(np.empty(shape, np.float32))
        layout, start = ctypes.byref(_PixelFormat(samples.shape[2], _FLOAT, 0, 0)), c_void_p(samples.ctypes.data)
        expect(jxl.JxlDecoderProcessInput(decoder), _NEEDS_BUFFER)
        expect(jxl.JxlDecoderSetImageOutBuffer(decoder, layout, start, c_size_t(samples.nbytes)))
        expect(jxl.JxlDecoderProcessInput(decoder), _FULL_IMAGE)
        return profile.raw, samples
    finally:
        jxl.JxlDecoderDestroy(decoder)
