"""Other tools' colour transfers, each from 8-bit RGB arrays to an 8-bit RGB array."""

from collections.abc import Callable

import numpy as np

Method = Callable[[np.ndarray, np.ndarray], np.ndarray]


def as_bytes(levels: np.ndarray) -> np.ndarray:
    return np.rint(np.real(levels).clip(0, 255)).astype(np.uint8)


def color_matcher(method: str) -> Method:
    from color_matcher import ColorMatcher

    return lambda source, target: as_bytes(ColorMatcher().transfer(source.astype(float), target.astype(float), method))


def idt(*, regrain: bool) -> Method:
    from python_color_transfer.color_transfer import ColorTransfer

    return lambda source, target: ColorTransfer().pdf_transfer(source, target, regrain=regrain)


def pot_sampled(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """POT's recipe: exact transport between 1,000 sampled pixels, carried to the others by nearest neighbour."""
    import ot

    x, y = (image.reshape(-1, 3) / 255 for image in (source, target))
    draw = np.random.default_rng(0)
    transport = ot.da.EMDTransport().fit(Xs=draw.choice(x, 1000), Xt=draw.choice(y, 1000))
    colors, places = np.unique(x, axis=0, return_inverse=True)
    return as_bytes(255 * transport.transform(Xs=colors)[places].reshape(source.shape))


def rivals() -> dict[str, Method]:
    return {
        "color-matcher mkl": color_matcher("mkl"),
        "color-matcher hm-mkl-hm": color_matcher("hm-mkl-hm"),
        "IDT": idt(regrain=False),
        "IDT with regrain": idt(regrain=True),
        "POT, sampled": pot_sampled,
    }
