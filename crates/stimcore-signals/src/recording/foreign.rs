//! Formats that are known but not read, and the way to convert each.

const MNE: &str = "in Python, mne.io.read_raw(IN).export(\"out.edf\") converts it";
const NEUROCONV: &str = "NeuroConv converts it to NWB";

/// Extensions, the format's name, and the advice.
const FORMATS: [(&[&str], &str, &str); 20] = [
    (&["zarr"], "a Zarr store", "if it is NWB, export it with PyNWB's NWBHDF5IO"),
    (
        &["set", "fdt"],
        "an EEGLAB dataset",
        "in EEGLAB, export it as EDF, or save the EEG structure with save('out.mat', 'EEG')",
    ),
    (&["fif"], "an MNE or Neuromag file", MNE),
    (&["gdf"], "a GDF file", MNE),
    (&["cnt", "cdt"], "a Neuroscan, Curry or ANT file", MNE),
    (&["mff"], "an EGI recording", MNE),
    (
        &["nev", "ns1", "ns2", "ns3", "ns4", "ns5", "ns6", "nf3"],
        "a Blackrock, Ripple or Neuralynx file",
        NEUROCONV,
    ),
    (&["ncs"], "a Neuralynx file", NEUROCONV),
    (&["plx", "pl2"], "a Plexon file", NEUROCONV),
    (&["abf"], "an Axon file", NEUROCONV),
    (&["continuous", "openephys"], "in Open Ephys's older format", NEUROCONV),
    (&["smr", "smrx"], "a Spike2 file", "in Spike2, export it as MATLAB data"),
    (&["adicht"], "a LabChart file", "in LabChart, export it as a MATLAB file"),
    (
        &["tsq", "tev", "sev", "tbk"],
        "part of a TDT block",
        "in MATLAB, save what TDTbin2mat reads from it",
    ),
    (
        &["xdf"],
        "an XDF file",
        "in Python, read a stream with pyxdf.load_xdf and write it with numpy.save",
    ),
    (
        &["h5", "hdf5"],
        "an HDF5 file",
        "if it is NWB, end its name in .nwb; otherwise read the samples with h5py and write them with numpy.save",
    ),
    (&["npz"], "an archive of NumPy arrays", "unzip it, and give one of the .npy files in it"),
    (&["xls", "xlsx", "ods"], "a workbook", "export the sheet as CSV"),
    (
        &["wav"],
        "a sound file",
        "in Python, read it with scipy.io.wavfile.read and write it with numpy.save",
    ),
    (&["gz", "zip", "7z", "tar", "xz", "bz2"], "an archive", "unpack it"),
];

pub(super) fn is_known(extension: &str) -> bool {
    FORMATS.iter().any(|(extensions, ..)| extensions.contains(&extension))
}

/// Why a file with this extension is not read, and what to do.
pub(super) fn refusal(extension: &str) -> String {
    match FORMATS.iter().find(|(extensions, ..)| extensions.contains(&extension)) {
        Some((_, name, advice)) => format!("this is {name}, which is not read; {advice}"),
        None => "unknown format; the name must end in .csv, .tsv, .txt, .npy, .mat, .edf, .bdf, \
                 .vhdr, .rhd, .rhs, .nwb, .oebin or .json. For Intan or Open Ephys, give the \
                 recording's folder. For bare samples, give --raw and --raw-channels"
            .into(),
    }
}
