"""Drives asar-lfp through cocotbext-axi's AXI4-Stream source and sink, in Icarus.

    pip install cocotb cocotbext-axi
    python sim/cocotb/asar_streams.py rtl-out/asar-lfp

It builds in sim_build/ under the current folder.
"""

import json
import logging
import math
import os
import random
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from cocotbext.axi import (  # type: ignore[import-untyped]
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

NAME = "asar_lfp"
CHANNELS = 32
BITS = 16
LOOKAHEAD = 3  # Frames by which the output lags.
TRAINING = 8  # A flag in tuser.

Frames = list[list[int]]


def pauses(seed: int) -> Iterator[bool]:
    """Stretches of work and of rest, some longer than the core takes for a sample."""
    rng = random.Random(seed)
    while True:
        yield from [False] * rng.randint(1, 40)
        yield from [True] * rng.choice([1, 1, 2, 5, 120])


def signed(word: int) -> int:
    return word - (word >> (BITS - 1) << BITS)


class Bench:
    """The core with a clock, a source and a sink."""

    def __init__(self, dut: Any) -> None:
        self.dut = dut
        dut.reg_valid.value = dut.reg_write.value = 0
        dut.reg_address.value = dut.reg_wdata.value = 0
        dut.rst.value = 1
        Clock(dut.clk, 40, "ns").start(start_high=False)
        s_axis, m_axis = (
            AxiStreamBus.from_prefix(dut, p) for p in ["s_axis", "m_axis"]
        )
        self.source = AxiStreamSource(s_axis, dut.clk, dut.rst, byte_size=BITS)
        self.sink = AxiStreamSink(m_axis, dut.clk, dut.rst, byte_size=BITS)
        for end in [self.source, self.sink]:
            end.log.setLevel(logging.WARNING)

    async def reset(self) -> None:
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 2)
        self.dut.rst.value = 0

    def stall(self) -> None:
        self.source.set_pause_generator(pauses(1))
        self.sink.set_pause_generator(pauses(2))

    async def write(self, name: str, element: int, **values: int | str) -> None:
        """Writes a register by the names in the generated JSON."""
        layout = json.loads(Path(os.environ["REGISTERS"]).read_text())
        register = next(r for r in layout["registers"] if r["name"] == name)
        word = 0
        for field in register["fields"]:
            value = values.pop(field["name"], field["reset"])
            code = field["choices"].index(value) if isinstance(value, str) else value
            word |= code << field["lsb"]
        assert not values, f"{name} has no field {values}"
        dut = self.dut
        dut.reg_address.value = register["address"] + element
        dut.reg_wdata.value = word
        dut.reg_valid.value = dut.reg_write.value = 1
        await RisingEdge(dut.clk)
        while not dut.reg_ready.value:
            await RisingEdge(dut.clk)
        dut.reg_valid.value = 0

    async def exchange(self, frames: Frames) -> tuple[Frames, Frames]:
        """Sends frames, and returns the samples and the flags that come back."""
        channels = list(range(CHANNELS))
        for frame in frames:
            words = [sample % (1 << BITS) for sample in frame]
            self.source.send_nowait(AxiStreamFrame(words, tid=channels, tuser=0))
        received = [await self.sink.recv(compact=False) for _ in frames]
        assert all(frame.tid == channels for frame in received)
        await ClockCycles(self.dut.clk, 300)
        assert self.sink.empty() and self.sink.idle(), "more came out than went in"
        samples = [[signed(word) for word in frame.tdata] for frame in received]
        return samples, [frame.tuser for frame in received]


@cocotb.test(timeout_time=10, timeout_unit="ms")
async def samples_pass_unchanged_while_training(dut: Any) -> None:
    bench, rng = Bench(dut), random.Random(0)
    await bench.reset()
    bench.stall()
    sent = [[rng.randint(-30_000, 30_000) for _ in range(CHANNELS)] for _ in range(6)]
    samples, flags = await bench.exchange(sent)
    assert samples[LOOKAHEAD:] == sent[:-LOOKAHEAD]
    assert all(flag & TRAINING for frame in flags[LOOKAHEAD:] for flag in frame)


@cocotb.test(timeout_time=50, timeout_unit="ms")
async def stalls_do_not_change_a_cleaned_signal(dut: Any) -> None:
    bench = Bench(dut)
    artifact = [round(8000 * math.sin(2.1 * n)) for n in range(24)]
    sent = [[x // 2, x] + [0] * (CHANNELS - 2) for x in artifact]

    async def clean() -> tuple[Frames, Frames]:
        await bench.reset()
        await bench.write("channel", 0, reference=1, gate="open")
        return await bench.exchange(sent)

    steady = await clean()
    bench.stall()
    assert await clean() == steady
    assert steady[0][LOOKAHEAD:] != sent[:-LOOKAHEAD], "the filter did nothing"


def main(folder: Path) -> None:
    runner = get_runner("icarus")
    sources = [folder / f"{NAME}.v"]
    runner.build(
        sources=sources, hdl_toplevel=NAME, timescale=("1ns", "1ps"), always=True
    )
    registers = {"REGISTERS": str(folder / f"{NAME}_registers.json")}
    results = runner.test(Path(__file__).stem, NAME, extra_env=registers)
    tests, failed = get_results(results)
    print(f"{tests - failed} of {tests} tests passed")
    sys.exit(failed > 0 or tests == 0)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
