"""Writes recordings with other projects' libraries, into the folder that is given.

Beside each NAME are NAME.npy, the samples that such a library reads from it, and NAME.expected,
its rate, names and the samples of its events as JSON.
"""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py  # type: ignore
import hdf5storage  # type: ignore
import numpy as np  # type: ignore
import pynwb  # type: ignore
from neo.rawio import OpenEphysBinaryRawIO  # type: ignore

RANDOM = np.random.default_rng(1)


def expect(path: Path, samples: Any, rate: float, **more: Any) -> None:
    np.save(f"{path}.npy", np.asarray(samples, dtype=float))
    Path(f"{path}.expected").write_text(json.dumps({"rate": rate, **more}))


def codes(*shape: int) -> Any:
    return RANDOM.integers(-3000, 3000, shape).astype(np.int16)


def write_chunked_mat(
    path: Path, version: str, kind: str, time_first: bool, **storage: Any
) -> None:
    stored = codes(70_001, 17) if time_first else codes(17, 70_001)
    with h5py.File(path, "w", userblock_size=512, libver=version) as file:
        file.create_dataset("lfp", data=stored.astype(kind), **storage)
        file["Fs"] = [[6000.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with h5py.File(path) as file:
        expect(path, file["lfp"][:] if time_first else file["lfp"][:].T, 6000)


def write_structures(folder: Path) -> None:
    def cells(*values: Any) -> Any:
        array = np.empty((1, len(values)), dtype=object)
        for index, value in enumerate(values):
            array[0, index] = value
        return array

    def save(name: str, variables: dict[str, Any]) -> Path:
        hdf5storage.savemat(str(folder / name), variables, store_python_metadata=False)
        return folder / name

    trials = [RANDOM.normal(size=(3, length)) for length in (5000, 4000, 4500)]
    names = ["STN 1", "STN 2", "Électrode"]
    data = {"trial": cells(*trials), "label": cells(*names), "fsample": 2000.0}
    others = {"stim": {"rate": 130.0}, "empty": np.zeros((0, 0)), "z": np.array([1j])}
    path = save("fieldtrip.mat", {"data": data, **others})
    expect(path, np.hstack(trials).T, 2000, names=names, joins=[5000, 9000])

    epochs = RANDOM.normal(size=(3, 300, 20)).astype(np.float32)
    places = np.array([[(name,) for name in names]], dtype=[("labels", object)])
    path = save(
        "eeglab.mat", {"EEG": {"data": epochs, "srate": 500, "chanlocs": places}}
    )
    joins = list(range(300, 6000, 300))
    expect(path, epochs.T.reshape(-1, 3), 500, names=names, joins=joins)


def write_nwb(path: Path, stamped: bool) -> None:
    start = datetime(2024, 3, 14, 9, 30, 15, tzinfo=UTC)
    nwb = pynwb.NWBFile("a test", "test", start)
    device = nwb.create_device(name="amplifier")
    group = nwb.create_electrode_group("lead", "a lead", "STN", device)
    nwb.add_electrode_column("label", "its name")
    for index in range(12):
        nwb.add_electrode(group=group, location="STN", label=f"E{index}")
    rows = [9, 1, 4, 5, 6]
    data = codes(60_000, len(rows))
    times = 2 + (np.arange(60_000) + 700 * (np.arange(60_000) >= 20_000)) / 30_000
    packed = pynwb.H5DataIO(data, compression="gzip", shuffle=True, chunks=(7000, 2))
    series = pynwb.ecephys.ElectricalSeries(
        name="raw",
        data=data.astype(np.float32) if stamped else packed,
        electrodes=nwb.create_electrode_table_region(rows, "those in use"),
        conversion=0.195e-6,
        offset=1e-3,
        channel_conversion=[1.0, 2.0, 0.5, 1.0, -1.0],
        **({"timestamps": times} if stamped else {"rate": 30e3, "starting_time": 2.0}),
    )
    nwb.add_acquisition(series)
    speed = pynwb.TimeSeries(name="speed", data=np.ones(400_000), unit="m/s", rate=1e3)
    nwb.add_acquisition(speed)
    nwb.add_trial(start_time=3.0, stop_time=3.5)
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(nwb)
    with pynwb.NWBHDF5IO(path) as file:
        expect(
            path,
            file.read().acquisition["raw"].get_data_in_units(),
            30e3,
            names=[f"E{row}" for row in rows],
            events=[29_300 if stamped else 30_000],
            joins=[20_000] if stamped else [],
            start="2024-03-14 09:30:17",
        )


def write_open_ephys(path: Path) -> None:
    recording = path / "Record Node 101" / "experiment1" / "recording1"
    name, first, rate = "Acquisition_Board-100.Rhythm", 123_456, 30e3
    channels = [
        {"channel_name": f"CH{n}", "bit_volts": 0.195, "units": "uV"} for n in (1, 2, 3)
    ]
    shared = {"sample_rate": rate, "stream_name": "Rhythm"}
    stream = {"folder_name": f"{name}/", "num_channels": 3, "channels": channels}
    ttl = {"folder_name": f"{name}/TTL/", "channel_name": "TTL", "type": "int16"}
    structure = {"continuous": [stream | shared], "events": [ttl | shared]}
    edges = first + np.array([100, 130, 900, 950, 4000, 4001])
    for folder, numbers in [
        (recording / "continuous" / name, first + np.arange(9000)),
        (recording / "events" / name / "TTL", edges),
    ]:
        folder.mkdir(parents=True)
        np.save(folder / "sample_numbers.npy", numbers)
        np.save(folder / "timestamps.npy", numbers / rate)
    np.save(folder / "states.npy", np.array([1, -1] * 3, dtype=np.int16))
    codes(9000, 3).tofile(recording / "continuous" / name / "continuous.dat")
    (recording / "structure.oebin").write_text(json.dumps(structure))

    reader = OpenEphysBinaryRawIO(str(path))
    reader.parse_header()
    raw = reader.get_analogsignal_chunk(stream_index=0)
    onsets = reader.get_event_timestamps(event_channel_index=0)[0]
    expect(
        path,
        reader.rescale_signal_raw_to_float(raw, "float64", stream_index=0),
        reader.get_signal_sampling_rate(0),
        names=reader.header["signal_channels"]["name"].tolist(),
        events=((onsets - reader.get_signal_t_start(0, 0, 0)) * rate).tolist(),
    )


def main(folder: Path) -> None:
    storages: list[tuple[str, str, dict[str, Any]]] = [
        ("earliest", "<f8", {}),
        ("earliest", ">i2", {"compression": "gzip", "shuffle": True}),
        ("latest", "<f4", {"compression": "gzip", "fletcher32": True}),
        ("latest", "<i4", {"scaleoffset": 0, "maxshape": (None, None)}),
        ("latest", "<i2", {"compression": "szip"}),
    ]
    for index, (version, kind, storage) in enumerate(storages):
        for time_first in (False, True):
            path = folder / f"chunks_{index}_{time_first}.mat"
            write_chunked_mat(path, version, kind, time_first, **storage)
    write_structures(folder)
    write_nwb(folder / "steady.nwb", stamped=False)
    write_nwb(folder / "stamped.nwb", stamped=True)
    write_open_ephys(folder / "open_ephys")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
