"""Keywords as the command's arguments, so that both mean the same."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import times_of
from ._errors import InputError

FilePath = str | os.PathLike[str]
Design = FilePath | Mapping[str, Any]
"""A preset's name, a JSON file, or the keys of one."""
Channel = int | str


class Choices(TypedDict, total=False):
    """The flags of `stimcore run` that make sense for any input."""

    reference: Channel
    exact_triggers: bool
    window: tuple[float, float]
    prime: bool
    stim_rate: float
    full_scale: float
    calibration: FilePath
    engine: Literal["fixed", "rtl", "float"]


class Options(Choices, total=False):
    """Those, and the ones that describe an array."""

    channels: Sequence[Channel]
    trigger_unit: Literal["samples", "seconds"]
    trigger_channel: Channel
    names: Sequence[str]
    unit: str


def text_of(value: object) -> str:
    if isinstance(value, tuple | list | np.ndarray):
        return ",".join(map(text_of, value))
    return repr(float(value)) if isinstance(value, float | np.floating) else str(value)


def flags_of(options: Mapping[str, Any]) -> list[str]:
    flags = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if name == "channels" and value is not None:
            each = [value] if isinstance(value, int | str) else list(value)
            if not each:
                raise InputError("channels is empty; leave it out for all")
            flags += [f"--channel={channel}" for channel in each]
        elif isinstance(value, bool | np.bool_):
            flags += [flag] if value else []
        elif value is not None:
            flags.append(f"{flag}={text_of(value)}")
    return flags


def as_json(keys: Mapping[str, Any]) -> str:
    return json.dumps(dict(keys), default=lambda value: np.asarray(value).tolist())


@contextmanager
def design_file(design: Design) -> Iterator[str]:
    if not isinstance(design, Mapping):
        yield os.fspath(design)
        return
    with TemporaryDirectory() as folder:
        path = Path(folder, "design.json")
        path.write_text(as_json(design), encoding="utf-8")
        yield str(path)


def names_of(frames: NDArray[np.float64], options: Options) -> list[str]:
    """Also refuses an array that seems to be the wrong way round."""
    count = frames.shape[1] if frames.ndim == 2 else 1
    if count > len(frames) > 0:
        raise InputError(
            f"the array must be samples by channels, and {frames.shape} seems to be "
            "channels by samples; give array.T"
        )
    names = [str(name) for name in options.get("names", range(count))]
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for {count} channels")
    return names


@contextmanager
def run_arguments(
    design: Design,
    rate: float | None,
    triggers: ArrayLike | FilePath | None,
    options: Options,
) -> Iterator[list[str]]:
    for name in options.keys() - Options.__optional_keys__:
        known = ", ".join(sorted(Options.__optional_keys__))
        raise TypeError(f"there is no option {name!r}, only {known}")
    flags: dict[str, Any] = {"engine": "fixed", "rate": rate, **options}
    flags.pop("names", None)
    flags.pop("unit", None)
    with design_file(design) as path, TemporaryDirectory() as folder:
        if isinstance(triggers, str | os.PathLike):
            flags["triggers"] = os.fspath(triggers)
        elif triggers is not None:
            listed = flags["triggers"] = Path(folder, "triggers.txt")
            listed.write_text("".join(f"{time!r}\n" for time in times_of(triggers)))
        yield [*flags_of(flags), "--", path]
