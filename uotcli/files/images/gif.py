"""Still GIF, through Pillow."""

import io
from typing import BinaryIO

import numpy as np

from uotcli.files.images.picture import Picture, Stored, check_size, check_still

SIGNATURE = rb"GIF8[79]a"
_CLEAR = 255  # the palette entry of transparent pixels


def decode(data: bytes) -> Stored:
    from PIL.GifImagePlugin import GifImageFile

    with GifImageFile(io.BytesIO(data)) as image:
        check_size(*image.size)
        check_still(image.is_animated)
        return Stored(np.array(image.convert("RGBA" if "transparency" in image.info else "RGB")))


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    from PIL import Image

    if picture.alpha is None:
        Image.fromarray(picture.rgb).quantize().save(file, "GIF")
        return
    image = Image.fromarray(picture.rgb).quantize(_CLEAR)
    image.paste(_CLEAR, mask=Image.fromarray(picture.alpha == 0))
    image.save(file, "GIF", transparency=_CLEAR)
