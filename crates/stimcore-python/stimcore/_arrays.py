"""Arrays on their way in and out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

HELD = 1
"""The sample is a stand-in, not a measurement."""
CLIPPED = 2
"""It met the end of a number format's range."""
BLANKED = 4
"""It was taken while sensing was switched off."""
TRAINING = 8
"""It passed through a canceller that was still training."""
MISSING = 16
"""There was none, and the value is NaN."""


@dataclass(frozen=True, eq=False)
class Block:
    """Samples by channels, with the flags of each."""

    values: NDArray[np.float64]
    flags: NDArray[np.uint8]

    @property
    def held(self) -> NDArray[np.bool_]:
        """Where a value is no measurement of the signal: held or blanked."""
        return (self.flags & (HELD | BLANKED)).astype(np.bool_)


def numbers(given: ArrayLike, name: str) -> NDArray[np.float64]:
    """A masked value becomes NaN."""
    array = np.asanyarray(given)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    floats = np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    return np.asarray(floats, dtype=np.float64, order="C")


def frames_of(given: ArrayLike) -> NDArray[np.float64]:
    array = numbers(given, "the array")
    if array.ndim not in (1, 2):
        raise InputError(f"the array must be samples by channels, not {array.shape}")
    return array


def times_of(given: ArrayLike) -> list[float]:
    times = np.atleast_1d(numbers(given, "triggers"))
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError("triggers must be one list of finite times")
    return [float(time) for time in times]


def arrays(
    values: bytearray, flags: bytearray, shape: tuple[int, ...]
) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    return (
        np.frombuffer(values, np.float64).reshape(shape),
        np.frombuffer(flags, np.uint8).reshape(shape),
    )
