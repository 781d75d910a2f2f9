"""MNE and SpikeInterface. Each is imported only by the call that needs it."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError, StimcoreWarning
from ._options import Choices, Design, Options
from ._run import Result, run

Raw = TypeVar("Raw")

ELECTRODE_TYPES = ["eeg", "seeg", "ecog", "dbs", "emg"]


def _clean(
    design: Design,
    array: ArrayLike,
    rate: float,
    triggers: ArrayLike | None,
    options: Options,
) -> Result:
    if triggers is not None:
        options["trigger_unit"] = "seconds"
    result = run(design, array, rate, triggers, **options)
    if result.rate != rate:
        raise InputError(
            "this design changes the sample rate; use run, or a lone canceller"
        )
    for text in result.warnings:
        warnings.warn(text, StimcoreWarning, stacklevel=3)
    return result


def _stretches(held: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Rows of a first sample and the one after the last, in which any channel is held."""
    edges = np.diff(held.any(axis=1).astype(np.int8), prepend=0, append=0)
    return np.flatnonzero(edges).reshape(-1, 2)


def clean_raw(
    raw: Raw,
    design: Design = "auto",
    *,
    picks: str | Sequence[str] | Sequence[int] | None = None,
    triggers: str | ArrayLike | None = None,
    held: str = "held",
    **choices: Unpack[Choices],
) -> Raw:
    """Returns a copy of an MNE `Raw`, with the `picks` cleaned.

    They default to its electrodes that are not marked bad. `triggers` are seconds from
    its first sample, or the description of the annotations that mark the pulses. Held
    samples get annotations named `held`; with "BAD_held", MNE leaves them out of epochs.
    """
    clean = cast(Any, raw).copy().load_data()
    if picks is None:
        kinds = zip(clean.ch_names, clean.get_channel_types(), strict=True)
        names = [name for name, kind in kinds if kind in ELECTRODE_TYPES]
        names = [name for name in names if name not in clean.info["bads"]]
        if not names:
            raise InputError(
                "it has no good channel of an electrode's type; give picks"
            )
    else:
        names = clean.copy().crop(0, 0).pick(picks).ch_names
    if isinstance(triggers, str):
        onsets = clean.annotations.onset[clean.annotations.description == triggers]
        if len(onsets) == 0:
            known = sorted(set(map(str, clean.annotations.description)))[:10]
            raise InputError(f"no annotation is named {triggers!r}, only {known}")
        triggers = onsets - clean.first_time

    rate = clean.info["sfreq"]
    options = cast(Options, {**choices, "names": names})
    if set(clean.get_channel_types(names)) <= set(ELECTRODE_TYPES):
        options["unit"] = "V"
    result = _clean(design, clean.get_data(names).T, rate, triggers, options)
    clean[names, :] = result.values.T
    is_held, stretches = result.held, _stretches(result.held)
    if len(stretches):
        marked = [np.flatnonzero(is_held[a:b].any(axis=0)) for a, b in stretches]
        clean.annotations.append(
            clean.first_time + stretches[:, 0] / rate,
            (stretches[:, 1] - stretches[:, 0]) / rate,
            [held] * len(stretches),
            ch_names=[[names[n] for n in own] for own in marked],
        )
    return cast(Raw, clean)


def clean_recording(
    recording: Any,
    design: Design = "auto",
    *,
    triggers: ArrayLike | Sequence[ArrayLike] | None = None,
    dtype: str = "float32",
    **choices: Unpack[Choices],
) -> Any:
    """Returns a cleaned SpikeInterface recording, in memory and in the same stored unit.

    `triggers` are seconds from a segment's first sample: with several segments, a list
    for each. The annotation `stimcore_held` has each segment's held stretches, as pairs
    of frames, and the property `held_share` has each channel's share of held samples.
    """
    from spikeinterface.core import NumpyRecording

    count, rate = recording.get_num_segments(), recording.get_sampling_frequency()
    if np.dtype(dtype).kind != "f":
        raise InputError(f"dtype must be a float, not {dtype}")
    each = cast(Any, [triggers] * count if count == 1 or triggers is None else triggers)
    if len(each) != count:
        raise InputError(f"give a list of triggers for each of the {count} segments")
    traces, stretches, designs = [], [], []
    held = np.zeros(recording.get_num_channels())
    for segment, times in enumerate(each):
        options = cast(Options, {**choices, "names": recording.channel_ids})
        result = _clean(design, recording.get_traces(segment), rate, times, options)
        traces.append(result.values.astype(dtype))
        stretches.append(_stretches(result.held).tolist())
        designs.append(result.design)
        held += result.held.sum(axis=0)

    clean = NumpyRecording(traces, rate, channel_ids=recording.channel_ids)
    recording.copy_metadata(clean)
    for segment in range(count):
        if recording.has_time_vector(segment):
            clean.set_times(recording.get_times(segment), segment, with_warning=False)
        elif start := recording.get_start_time(segment):
            clean.shift_times(start, segment)
    clean.annotate(stimcore_held=stretches, stimcore_designs=designs)
    clean.set_property("held_share", held / recording.get_total_samples())
    return clean
