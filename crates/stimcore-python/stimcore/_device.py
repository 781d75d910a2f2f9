"""A system on a board, or a simulation of one."""

import json
import math
import os
import time
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from . import _native
from ._arrays import MISSING, Block, arrays
from ._errors import DeviceError, InputError, StimcoreWarning, raising
from ._options import Design, FilePath, as_json, design_file, flags_of

PAUSE_S = 0.005


@dataclass(frozen=True, eq=False)
class Samples(Block):
    """A stretch of a device's output."""

    rate: float
    unit: str
    """Empty for codes."""
    channels: list[int]
    events: list[tuple[float, str]]
    """Each with its sample. One that the device told of late has a negative one."""


class Device:
    """Opens a board on a serial `port`, or `sim`ulates a design in real time.

    A thread reads its samples and feeds its watchdog until `close`, which stops any
    stimulation. Use it in a `with` statement. The `options` are the flags of
    `stimcore gui`, such as `program`, `calibration`, `bypass`, `channels`, `decimate`
    and `engine`.
    """

    def __init__(
        self,
        port: str | None = None,
        *,
        sim: Design | None = None,
        design: Design | None = None,
        **options: Any,
    ) -> None:
        with ExitStack() as stack, raising(DeviceError):
            for name, given in ("sim", sim), ("design", design):
                if given is not None:
                    options[name] = stack.enter_context(design_file(given))
            writes = [f"--set={a}={b}" for a, b in options.pop("set", {}).items()]
            self._device = _native.Device(
                [*flags_of({"port": port, **options}), *writes]
            )
        # Also if it is forgotten, or Python ends.
        self._close = weakref.finalize(self, self._device.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops stimulation, and raises any fault that has not been raised yet."""
        with raising(DeviceError):
            self._close()

    def _ask(self, order: str, **keys: Any) -> Any:
        with raising(DeviceError):
            return json.loads(self._device.obey(as_json({"do": order, **keys})))

    def _stream(self) -> Any:
        with raising(DeviceError):
            return json.loads(self._device.describe())["stream"]

    def status(self) -> dict[str, Any]:
        """The stimulator, its faults in words, the chain and the link's counts."""
        return dict(self._ask("status"))

    def choose(
        self,
        channels: Sequence[int] | None = None,
        decimate: int | None = None,
        source: Literal["pins", "artifact"] | None = None,
    ) -> None:
        """Changes which samples come. Those that were not read are forgotten."""
        self._ask("view", channels=channels, decimate=decimate, source=source)

    def bypass(self, stage: str, bypassed: bool = True) -> None:
        """Makes a stage pass its samples on unchanged, or work again."""
        self._ask("bypass", stage=stage, on=bypassed)

    def record(self, seconds: float) -> Samples:
        """The samples from now on."""
        with raising(DeviceError):
            self._device.skip()
        return self.read(seconds)

    def read(self, seconds: float) -> Samples:
        """The samples that follow those last read, without a gap."""
        if not 0 < seconds < math.inf:
            raise InputError(f"seconds must be above zero, not {seconds}")
        stream = self._stream()
        frames = max(1, round(seconds * stream["rate_hz"]))
        with raising(DeviceError):
            while not (taken := self._device.take(frames))[0]:
                time.sleep(PAUSE_S)
        values, flags = arrays(taken[0], taken[1], (frames, -1))
        about = json.loads(taken[2])
        if about["dropped"]:
            text = f"{about['dropped']} frames before these were not read in time"
            warnings.warn(text, StimcoreWarning, stacklevel=2)
        if (flags & MISSING).any():
            text = "the device's buffer overflowed, so some samples are NaN"
            warnings.warn(text, StimcoreWarning, stacklevel=2)
        events = sorted((at, label) for at, label in about["events"])
        rate, unit, channels = stream["rate_hz"], stream["unit"], stream["channels"]
        return Samples(values, flags, rate, unit, channels, events)

    def load(self, program: FilePath | Mapping[str, Any]) -> dict[str, Any]:
        """Loads a program, starts nothing, and returns what `stim check` finds."""
        if isinstance(program, Mapping):
            checked = self._ask("load", program=as_json(program), folder=".")
        else:
            path = Path(program)
            text = path.read_text(encoding="utf-8-sig")
            checked = self._ask("load", program=text, folder=os.fspath(path.parent))
        for engine in checked["engines"]:
            for text in engine["warnings"]:
                text = f"engine {engine['engine']}: {text}"
                warnings.warn(text, StimcoreWarning, stacklevel=2)
        return dict(checked)

    def start(self) -> None:
        """Waits for the canceller to train, arms, and starts the program."""
        while (status := self.status())["training"] or status["frames"] < 2:
            if status["halted"]:
                raise DeviceError(f"no samples come: {status['halted']}")
            time.sleep(PAUSE_S)
        self._ask("arm")
        try:
            self._ask("start")
        except DeviceError:
            if not status["armed"]:
                self.stop()
            raise

    def stop(self) -> None:
        """Lets the pulse or the ramp end, and disarms. Raises a fault that came first."""
        self._ask("stop")
        while (status := self.status())["stopping"]:
            time.sleep(PAUSE_S)
        with raising(DeviceError):
            self._device.take(0)
        if faults := [fault["text"] for fault in status["faults"] if fault["bars"]]:
            raise DeviceError(" ".join(faults))

    @contextmanager
    def stimulating(self) -> Iterator[None]:
        """Stimulates within a `with` statement, however that ends."""
        self.start()
        try:
            yield
        finally:
            self.stop()

    def clear_faults(self) -> None:
        """Once it is safe."""
        self._ask("clear_faults")

    def impedance(self, channel: int) -> complex:
        """Of an electrode on an Intan chip, in ohms at about 1 kHz."""
        found = self._ask("impedance", channel=channel)
        angle = math.radians(found["degrees"])
        return float(found["ohms"]) * complex(math.cos(angle), math.sin(angle))

    def __getitem__(self, name: str) -> int | str:
        """A field, as in `device["asar_channel[3].gate"]`, or a register's word."""
        elements = self._ask("read", name=name)
        if len(elements) > 1:
            raise InputError(f"give an index, as in {elements[0]['name']}")
        if "." not in name:
            return int(elements[0]["word"])
        value: str = elements[0]["fields"][0][1]
        return int(value) if value.lstrip("-").isdigit() else value

    def __setitem__(self, name: str, value: int | str) -> None:
        text = value if isinstance(value, str) else f"{value:d}"
        self._ask("write", name=name, value=text)
