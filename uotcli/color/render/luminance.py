"""Gives new colours the luminance of the old ones."""

import numpy as np

LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)  # Rec. 709, on encoded values


def with_luminance_of(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A colour that would leave the cube loses saturation instead, because clipping would change its luminance."""
    grey = (old * LUMA).sum(-1, keepdims=True).clip(0, 1)
    chroma = new - (new * LUMA).sum(-1, keepdims=True)
    room = np.where(chroma > 0, 1 - grey, grey) / np.maximum(np.abs(chroma), 1e-9)
    return grey + chroma * np.where(np.abs(chroma) > 1e-6, room, 1).min(-1, keepdims=True).clip(max=1)
