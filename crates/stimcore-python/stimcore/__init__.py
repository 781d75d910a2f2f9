"""Artifact cancellers, Verilog and a board's driver for a bidirectional neural interface.

Arrays are samples by channels, in any unit. This is not a medical device.
"""

from ._arrays import BLANKED, CLIPPED, HELD, MISSING, TRAINING, Block
from ._cleaner import Cleaner
from ._device import Device, Samples
from ._errors import DeviceError, Error, InputError, StimcoreWarning
from ._native import VERSION as __version__
from ._neighbours import clean_raw, clean_recording
from ._run import Result, generate, run

__all__ = [
    "BLANKED",
    "CLIPPED",
    "HELD",
    "MISSING",
    "TRAINING",
    "Block",
    "Cleaner",
    "Device",
    "DeviceError",
    "Error",
    "InputError",
    "Result",
    "Samples",
    "StimcoreWarning",
    "__version__",
    "clean_raw",
    "clean_recording",
    "generate",
    "run",
]
