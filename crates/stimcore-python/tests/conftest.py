"""The tests are of the installed wheel. $STIMCORE is the command that it must equal."""

import os
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.typing import NDArray

RATE = 6000.0


@dataclass
class Scene:
    """Two quiet seconds and two of 130 Hz, on three channels, in µV."""

    signal: NDArray[np.float64]
    recorded: NDArray[np.float64]
    triggers: NDArray[np.float64]


@pytest.fixture(scope="session")
def scene() -> Scene:
    random, samples = np.random.default_rng(1), np.arange(4 * RATE)
    rhythm = 50 * np.sin(2 * np.pi * 20 * samples / RATE)
    signal = rhythm[:, None] + 10 * random.standard_normal((len(samples), 3))
    triggers = np.arange(2 * RATE, 4 * RATE - 30, RATE / 130)
    artifact = np.zeros(len(samples))
    for trigger in triggers:
        age = samples - trigger - 3
        artifact += 9000 * age * np.exp(-(age**2) / 3)
    return Scene(signal, signal + np.outer(artifact, [1, 1.5, 2]), triggers)


@pytest.fixture
def command(tmp_path: Path) -> Callable[[str], str]:
    def call(arguments: str) -> str:
        words = [os.environ["STIMCORE"], *arguments.split()]
        return subprocess.check_output(words, cwd=tmp_path, text=True)

    return call
