import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import stimcore
from conftest import RATE, Scene


@pytest.mark.parametrize(
    ("design", "options", "flags"),
    [
        ("auto", {}, ""),
        (
            "asar-lfp",
            {"channels": [2, 0], "reference": 1},
            "--channel 2 --channel 0 --reference 1",
        ),
        ("template", {"window": (0.5, 2), "prime": True}, "--window 0.5,2 --prime"),
        ("soc-icebreaker", {}, ""),
        ("high-pass", {"engine": "rtl", "full_scale": 5e4}, "--full-scale 50000"),
    ],
)
def test_run_equals_the_command_bit_for_bit(
    scene: Scene,
    command: Callable[[str], str],
    tmp_path: Path,
    design: str,
    options: dict[str, Any],
    flags: str,
) -> None:
    array = scene.recorded.copy()
    array[100:103, 0] = np.nan
    np.save(tmp_path / "in.npy", array)
    np.savetxt(tmp_path / "pulses.txt", scene.triggers)
    triggers = scene.triggers if design == "template" else None
    flags += " --triggers pulses.txt" if design == "template" else ""
    command(
        f"run {design} in.npy --rate 6000 --engine {options.get('engine', 'fixed')} {flags} "
        "--out out.npy --flags flags.npy --save-design design.json --summary summary.json"
    )
    result = stimcore.run(design, np.asfortranarray(array), RATE, triggers, **options)
    assert result.values.tobytes() == np.load(tmp_path / "out.npy").tobytes()
    assert np.array_equal(result.flags, np.load(tmp_path / "flags.npy"))
    assert result.design == json.loads((tmp_path / "design.json").read_text())
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert result.summary["channels"] == summary["channels"]
    assert len(result.warnings) == len(summary["warnings"])


def test_the_chosen_design_can_be_run_and_generated(
    scene: Scene, tmp_path: Path, capfd: pytest.CaptureFixture[str]
) -> None:
    first = stimcore.run("asar-lfp", scene.recorded, rate=RATE)
    late = slice(int(3 * RATE), None)
    assert (first.values - scene.signal)[late].std() < (scene.recorded - scene.signal)[
        late
    ].std() / 10
    assert np.array_equal(
        stimcore.run(first.design, scene.recorded, RATE).values, first.values
    )
    verilog = [
        path
        for path in stimcore.generate(first.design, tmp_path)
        if path.suffix == ".v"
    ]
    assert "module asar_lfp (" in verilog[0].read_text()
    assert (
        stimcore.run("high-pass", scene.signal[:, 0].astype(np.int16), RATE).values.ndim
        == 1
    )
    assert capfd.readouterr().out == ""


def test_bad_input_raises_what_to_do(scene: Scene) -> None:
    array = scene.recorded
    calls: list[tuple[Callable[[], object], str]] = [
        (lambda: stimcore.run("asar-lfq", array, RATE), "asar-lfp"),
        (lambda: stimcore.run("asar-lfp", array), "rate="),
        (lambda: stimcore.run("asar-lfp", array, -1), "rate= must be above zero"),
        (lambda: stimcore.run("asar-lfp", array.T, RATE), "array.T"),
        (lambda: stimcore.run("asar-lfp", array[:0], RATE), "no samples"),
        (lambda: stimcore.run("asar-lfp", array[None], RATE), "samples by channels"),
        (lambda: stimcore.run("asar-lfp", array + 1j, RATE), "real numbers"),
        (lambda: stimcore.run("asar-lfp", array, RATE, channels=[7]), "no channel"),
        (
            lambda: stimcore.run("high-pass", array, RATE, prime=True),
            "no use for prime=",
        ),
        (lambda: stimcore.run("template", array, RATE, [np.nan]), "finite"),
        (
            lambda: stimcore.run(
                {"version": 1, "core": "asar", "taps": 999}, array, RATE
            ),
            "taps",
        ),
    ]
    for call, words in calls:
        with pytest.raises(stimcore.InputError, match=words):
            call()
    with pytest.raises(TypeError, match="no option 'out'"):
        stimcore.run("asar-lfp", array, RATE, out="x.npy")  # type: ignore[call-arg]


def test_other_threads_run_meanwhile(scene: Scene) -> None:
    arguments = ("asar-lfp", scene.recorded, RATE)
    worker = threading.Thread(
        target=stimcore.run, args=arguments, kwargs={"engine": "rtl"}
    )
    moments = [time.monotonic()]
    worker.start()
    while worker.is_alive():
        time.sleep(0.001)
        moments.append(time.monotonic())
    # With the GIL held, one gap would be nearly all of the time.
    assert np.diff(moments).max() < (moments[-1] - moments[0]) / 2


@pytest.mark.parametrize("design", ["asar-lfp", "template"])
def test_a_stream_does_not_depend_on_its_blocks(scene: Scene, design: str) -> None:
    pulses = scene.triggers if design == "template" else np.empty(0)

    def stream(length: int, sizing_s: float) -> Any:
        cleaner, blocks = (
            stimcore.Cleaner(design, RATE, sizing_s=sizing_s, full_scale=4e4),
            [],
        )
        for first in range(0, len(scene.recorded), length):
            own = pulses[(pulses >= first) & (pulses < first + length)] - first
            blocks.append(cleaner.process(scene.recorded[first : first + length], own))
        return np.concatenate([block.values for block in [*blocks, cleaner.finish()]])

    exact = len(pulses) > 0
    whole = stimcore.run(
        design,
        scene.recorded,
        RATE,
        pulses if exact else None,
        exact_triggers=exact,
        full_scale=4e4,
    )
    assert np.array_equal(stream(1000, 10), whole.values)
    streamed = stream(37, 3)
    assert np.array_equal(streamed, stream(5000, 3))
    late = slice(int(3.2 * RATE), None)
    assert (streamed - scene.signal)[late].std() < 1.5 * (whole.values - scene.signal)[
        late
    ].std()


def test_a_stream_is_refused_where_later_pulses_would_be_missed(scene: Scene) -> None:
    for design in "template", "blanking":
        with pytest.raises(stimcore.InputError, match="told of each pulse"):
            stimcore.Cleaner(design, RATE, sizing_s=3).process(scene.recorded)


def test_the_wheel_gives_the_command_and_needs_no_neighbour(
    command: Callable[[str], str],
) -> None:
    script = Path(stimcore.__file__).parents[1] / "bin" / "stimcore"
    assert subprocess.check_output([script, "presets"], text=True) == command("presets")
    assert subprocess.run([script, "info", "none.npy"], check=False).returncode == 1
    probe = (
        "import stimcore, sys; assert not {'mne', 'spikeinterface'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", probe], check=True)
