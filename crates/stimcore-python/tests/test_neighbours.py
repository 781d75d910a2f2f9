from datetime import UTC, datetime

import mne
import numpy as np
import pytest
import spikeinterface.core as si
import stimcore
from conftest import RATE, Scene

pytestmark = pytest.mark.filterwarnings("ignore::stimcore.StimcoreWarning")


@pytest.mark.parametrize("date", [None, datetime(2024, 5, 6, tzinfo=UTC)])
def test_a_raw_keeps_its_metadata_and_marks_held_samples(
    scene: Scene, date: datetime | None
) -> None:
    names = ["STN1", "STN2", "broken", "STI"]
    info = mne.create_info(names, RATE, ["dbs", "dbs", "dbs", "stim"])
    info["bads"] = ["broken"]
    data = np.vstack([1e-6 * scene.recorded.T, np.ones(len(scene.recorded))])
    raw = mne.io.RawArray(data.copy(), info, first_samp=1234).set_meas_date(date)
    raw.set_annotations(mne.Annotations(scene.triggers / RATE, 0, "pulse"))

    clean = stimcore.clean_raw(raw, "blanking", triggers="pulse")
    # MNE rounds an onset to a microsecond.
    times = raw.annotations.onset - raw.first_time
    wanted = stimcore.run("blanking", data[:2].T, RATE, times, trigger_unit="seconds")
    assert np.array_equal(clean.get_data(), np.vstack([wanted.values.T, data[2:]]))
    assert np.array_equal(raw.get_data(), data) and len(raw.annotations) == len(
        scene.triggers
    )
    assert (clean.first_samp, clean.info["bads"], clean.info["meas_date"]) == (
        1234,
        ["broken"],
        date,
    )

    marked = np.zeros(len(scene.recorded), bool)
    for note in clean.annotations:
        if note["description"] == "held":
            first = round((note["onset"] - clean.first_time) * RATE)
            marked[first : first + round(note["duration"] * RATE)] = True
            assert note["ch_names"] == ("STN1", "STN2")
    assert marked.any() and np.array_equal(marked, wanted.held.any(axis=1))
    assert sum(clean.annotations.description == "pulse") == len(scene.triggers)

    picked = stimcore.clean_raw(raw, "high-pass", picks=["broken"]).get_data()
    assert (picked != data).any(axis=1).tolist() == [False, False, True, False]
    with pytest.raises(stimcore.InputError, match="only .'pulse'"):
        stimcore.clean_raw(raw, "template", triggers="stim")


def test_a_recording_keeps_its_metadata_and_marks_held_samples(scene: Scene) -> None:
    codes = np.round(scene.recorded / 2).astype(np.int16)
    recording = si.NumpyRecording(
        [codes, codes], RATE, t_starts=[3.0, 20.0], channel_ids=["a", "b", "c"]
    )
    recording.set_channel_gains(2.0)
    recording.set_channel_offsets(0.0)
    recording.set_dummy_probe_from_locations(np.array([[0, 0], [0, 20], [0, 40]]))
    recording.annotate(animal="R7")

    clean = stimcore.clean_recording(
        recording, "blanking", triggers=[scene.triggers / RATE] * 2
    )
    wanted = stimcore.run("blanking", codes, RATE, scene.triggers)
    assert np.array_equal(clean.get_traces(1), wanted.values.astype(np.float32))
    assert np.allclose(clean.get_traces(0, return_in_uV=True), 2 * wanted.values)
    assert np.array_equal(
        clean.get_channel_locations(), recording.get_channel_locations()
    )
    assert clean.has_probe() and clean.get_annotation("animal") == "R7"
    assert list(clean.channel_ids) == ["a", "b", "c"] and clean.get_times(1)[0] == 20.0

    marked = np.zeros(len(codes), bool)
    for first, end in clean.get_annotation("stimcore_held")[1]:
        marked[first:end] = True
    assert marked.any() and np.array_equal(marked, wanted.held.any(axis=1))
    assert np.allclose(clean.get_property("held_share"), wanted.held.mean(axis=0))
