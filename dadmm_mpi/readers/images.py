"""Images as arrays of floats from 0 to 1: (height, width) if grey, (height, width, 3) in colour."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.text import read_bytes, refusal

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP")  # not EPS, which is a program


def read_image(path: Path) -> Array:
    """The pixels of a file's one frame, upright and laid on white."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            # A camera's further frames (MPO) are previews of the first.
            frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            pixels = _pixels(ImageOps.exif_transpose(image))
    except UnidentifiedImageError:
        raise refusal(path, f"not an image in a known format ({', '.join(_FORMATS)})") from None
    except Exception as error:  # each decoder has errors of its own
        raise refusal(path, f"the image cannot be read: {error}") from None
    if frames > 1:
        raise refusal(path, f"the file holds {frames} frames; save the one you mean on its own")
    if not ((pixels >= 0) & (pixels <= 1)).all():
        raise refusal(path, "the pixels have no known range; save 8 or 16 bits, or floats from 0 to 1")
    return pixels


def _pixels(image: Any) -> Array:
    if image.mode == "F" or image.mode.startswith("I"):
        return np.asarray(image, dtype=float) / (1 if image.mode == "F" else 65535)
    rgba = np.asarray(image.convert("RGBA"), dtype=float) / 255
    colour = rgba[..., :3] * rgba[..., 3:] + (1 - rgba[..., 3:])  # as it looks on white
    return colour[..., 0].copy() if (colour == colour[..., :1]).all() else colour


def write_image(path: Path, array: Array) -> None:
    """Write 8 bits per channel in the format that the extension names, clipping to 0 to 1."""
    from PIL import Image

    pixels = np.rint(255 * np.clip(np.nan_to_num(array), 0, 1)).astype(np.uint8)
    try:
        Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(path)
    except (OSError, ValueError) as error:
        raise refusal(path, f"the image cannot be written: {error}") from None
