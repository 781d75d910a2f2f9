"""`stimcore run` and `stimcore generate`."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Block, arrays, frames_of
from ._errors import InputError, raising, reworded
from ._options import Design, FilePath, Options, design_file, names_of, run_arguments


@dataclass(frozen=True, eq=False)
class Result(Block):
    """What came out of a core, in the input's unit and aligned with it."""

    warnings: list[str]
    """What needs attention. Read these before trusting the values."""
    design: dict[str, Any] = field(repr=False)
    """As chosen and sized, with its register values. It can be given as a design."""
    rate: float | None
    """Of the values. It is lower than the input's after a system that decimates."""
    summary: dict[str, Any] = field(repr=False)
    """All that `--summary` writes: the choices and why, and each channel's figures."""


def run(
    design: Design,
    array: ArrayLike,
    rate: float | None = None,
    triggers: ArrayLike | FilePath | None = None,
    **options: Unpack[Options],
) -> Result:
    """Passes samples through a core, with the same result as `stimcore run`.

    `design` is a preset's name, a JSON file, its keys, or "auto" to choose a canceller.
    `array` is samples by channels, or one channel. `triggers` are the times at which
    pulses start, or a file of them. The options are the command's flags.
    """
    frames = frames_of(array)
    names, unit = names_of(frames, options), options.get("unit", "")
    with run_arguments(design, rate, triggers, options) as flags, raising(InputError):
        values, marks, text = _native.run(flags, frames, names, unit)
    about = json.loads(text)
    shape = (-1,) if frames.ndim == 1 else (-1, len(about["names"]))
    return Result(
        *arrays(values, marks, shape),
        warnings=[reworded(one["text"]) for one in about["summary"]["warnings"]],
        design=json.loads(about["design"]),
        rate=about["rate"],
        summary=about["summary"],
    )


def generate(design: Design, out: FilePath) -> list[Path]:
    """Writes a design's Verilog and all that goes with it, and returns the files."""
    with design_file(design) as path, raising(InputError):
        return [Path(out, name) for name in _native.generate(path, os.fspath(out))]
