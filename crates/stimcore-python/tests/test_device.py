from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
import stimcore

PHASE = {"amplitude_ua": 3000, "duration_us": 60}
PROGRAM = {"version": 1, "engines": [{"rate_hz": 130, "phases": [PHASE, PHASE]}]}


def test_samples_come_without_a_gap_and_equal_the_commands(
    command: Callable[[str], str], tmp_path: Path
) -> None:
    command(
        "device --sim soc-icebreaker --engine fixed record --decimate 8 --channel 5,1 --seconds 0.2 --out a.npy"
    )
    with stimcore.Device(sim="soc-icebreaker", channels=[5, 1], decimate=8) as device:
        blocks = [device.read(0.04) for _ in range(5)]
    assert (blocks[0].rate, blocks[0].unit, blocks[0].channels) == (750, "µV", [5, 1])
    assert np.array_equal(
        np.vstack([block.values for block in blocks]), np.load(tmp_path / "a.npy")
    )
    with pytest.raises(stimcore.DeviceError, match="closed"):
        device.status()


def test_stimulation_ends_with_its_statement() -> None:
    with stimcore.Device(sim="soc-icebreaker") as device:
        with pytest.raises(stimcore.DeviceError, match="load a program"):
            device.start()
        assert not device.status()["armed"]
        device.load(PROGRAM)
        device.bypass("asar")
        quiet = np.diff(device.record(0.1).values, axis=0).std()
        with pytest.raises(KeyError), device.stimulating():
            assert np.diff(device.record(0.1).values, axis=0).std() > 10 * quiet
            raise KeyError
        status = device.status()
        assert not status["armed"] and status["delivered"][0] >= 13
        assert (device["source.select"], device["stim_control"]) == ("pins", 0)

        device.start()
        device["stim_emergency"] = 1
        with pytest.raises(stimcore.DeviceError, match="emergency"):
            device.record(1.0)
        device.clear_faults()
        assert device.status()["faults"] == []


def test_an_electrode_is_measured_and_a_missing_board_is_named() -> None:
    with stimcore.Device(sim="soc-rhs-icebreaker", electrode_ohms="2=100k") as device:
        assert abs(device.impedance(2)) == pytest.approx(100e3, rel=0.05)
    with pytest.raises(stimcore.DeviceError, match="cannot open"):
        stimcore.Device("no-such-port")
