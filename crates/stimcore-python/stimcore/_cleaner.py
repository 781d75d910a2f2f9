"""Cleaning a stream, block by block."""

import json
import math
import warnings
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import CLIPPED, Block, arrays, frames_of, times_of
from ._errors import InputError, StimcoreWarning, raising
from ._options import Design, Options, names_of, run_arguments

# A template's window opens ahead of its trigger, so samples wait this long for it.
TRIGGER_LEAD_S = 0.02


class Cleaner:
    """A core that takes blocks of any length, and keeps its state between them.

    It gathers the first `sizing_s` seconds and sizes the core to them, as `run` would to
    a whole recording, so they should hold some quiet and some stimulation. From then on
    each block comes straight back, but for the core's lag. `finish` gives the rest.
    """

    design: dict[str, Any] | None
    """As sized, once it has been."""
    rate: float
    """Of the output."""

    def __init__(
        self,
        design: Design,
        rate: float,
        *,
        sizing_s: float = 5.0,
        **options: Unpack[Options],
    ) -> None:
        if not (0 < rate < math.inf and 0 < sizing_s < math.inf):
            raise InputError("rate and sizing_s must be above zero")
        if "trigger_channel" in options or "trigger_unit" in options:
            raise InputError("a stream's triggers come with its blocks, as samples")
        self.design, self.rate = None, rate
        self._given, self._options = (design, rate), options
        self._sizing = math.ceil(sizing_s * rate)
        self._core: _native.Cleaner | None = None
        self._waiting: list[NDArray[np.float64]] = []
        self._triggers: list[float] = []
        self._last_trigger, self._taken = -math.inf, 0
        self._shape: tuple[int, ...] = ()
        self._has_triggers = self._has_clipped = self._is_finished = False

    def process(self, block: ArrayLike, triggers: ArrayLike = ()) -> Block:
        """Takes the next samples, and returns those that are done.

        `triggers` are the pulses that start within the block, in samples from its start.
        """
        frames, times = frames_of(block), times_of(triggers)
        if self._is_finished:
            raise InputError("this cleaner has finished; make another")
        if self._waiting and frames.shape[1:] != self._waiting[0].shape[1:]:
            raise InputError(
                f"a block of {frames.shape} has other channels than the first"
            )
        if not np.isfinite(frames).all():
            raise InputError(
                "a stream can have no missing samples; fill them, or use run"
            )
        later = [self._last_trigger, *(self._taken + time for time in times)]
        if not all(0 <= time < len(frames) for time in times) or later != sorted(
            set(later)
        ):
            raise InputError("triggers must rise, and lie within their block")
        self._triggers += later[1:]
        self._last_trigger, self._taken = later[-1], self._taken + len(frames)
        self._waiting.append(frames.copy())
        if self._core is None and self._taken < self._sizing:
            empty = (0, *frames.shape[1:])
            if frames.ndim == 2 and "channels" in self._options:
                empty = (0, len(self._options["channels"]))
            return Block(np.empty(empty), np.empty(empty, np.uint8))
        return self._pass()

    def finish(self) -> Block:
        """Returns the rest, so that there has been a sample out for each that went in."""
        if self._is_finished or not self._waiting:
            raise InputError("there is nothing to finish")
        self._is_finished = True
        return self._pass()

    def _size(self, frames: NDArray[np.float64]) -> _native.Cleaner:
        start, options = frames[: self._sizing], self._options.copy()
        known = [time for time in self._triggers if time < len(start)]
        if known:
            options.update({"exact_triggers": True, "trigger_unit": "samples"})
        names, unit = names_of(start, options), options.get("unit", "")
        with run_arguments(*self._given, known or None, options) as flags:
            core = _native.Cleaner(flags, start, names, unit, known)
        about = json.loads(core.describe())
        self.design, self.rate = json.loads(about["design"]), about["rate"]
        self._shape = (-1,) if frames.ndim == 1 else (-1, len(about["names"]))
        self._has_triggers = bool(known)
        return core

    def _pass(self) -> Block:
        frames = np.concatenate(self._waiting)
        with raising(InputError):
            self._core = self._core or self._size(frames)
            if self._triggers and not self._has_triggers:
                raise InputError("no trigger came within sizing_s; raise that")
            waits = self._has_triggers and not self._is_finished
            due = max(
                0, len(frames) - waits * math.ceil(TRIGGER_LEAD_S * self._given[1])
            )
            times, self._triggers, self._waiting = self._triggers, [], [frames[due:]]
            values, flags, _ = self._core.process(
                frames[:due], times, self._is_finished
            )
        block = Block(*arrays(values, flags, self._shape))
        if not self._has_clipped and (block.flags & CLIPPED).any():
            self._has_clipped = True
            advice = "samples clipped, as their flags show; give a larger full_scale"
            warnings.warn(advice, StimcoreWarning, stacklevel=3)
        return block
