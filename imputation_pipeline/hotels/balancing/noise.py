"""Random numbers that the seed, a label and the calendar decide, so that any slice of them can be made again."""

import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

_LEVELS = ndtri((np.arange(256) + 0.5) / 256)
NORMAL = (_LEVELS / _LEVELS.std()).astype(np.float32)
"""A standard normal value for each random byte."""


def keys(labels: Sequence[object] | pd.Index, *context: object) -> np.ndarray:
    """A 64-bit key for each label, such as an establishment, within a context such as the seed."""
    salt = np.array([zlib.crc32(" ".join(map(str, context)).encode())], np.uint64) << np.uint64(32)
    return scrambled(
        np.array([zlib.crc32(str(label).encode()) for label in np.asarray(labels, object)], np.uint64) | salt
    )


def scrambled(values: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014): near keys give unrelated bits."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    return values ^ (values >> np.uint64(31))


def normals(key: np.ndarray, step: np.ndarray, draws: int) -> np.ndarray:
    """Standard normal values for each key and step (broadcast together), with a last axis of `draws`.

    Draw k is the same however many are asked for.
    """
    words = np.arange(-(-draws // 8), dtype=np.uint64) << np.uint64(40)
    bits = scrambled((key + step.astype(np.uint64))[..., None] + words)
    return NORMAL.take(bits.astype("<u8", copy=False).view(np.uint8)[..., :draws], mode="wrap")


def wandering(key: np.ndarray, day: np.ndarray, span: int, draws: int) -> np.ndarray:
    """Like `normals`, but smooth in the day number: values 2 × `span` days apart are independent."""
    knot, part = np.divmod(day + (key % np.uint64(span)).astype(np.int64), span)
    angle = (np.pi / 2 * part / span).astype(np.float32)[..., None]
    return np.cos(angle) * normals(key, knot, draws) + np.sin(angle) * normals(key, knot + 1, draws)
