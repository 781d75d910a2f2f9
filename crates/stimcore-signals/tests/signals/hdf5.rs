//! NWB and version 7.3 MAT-files.

use hdf5_writer::{
    AttributeBuilder, DatasetBuilder, Datatype, FILTER_DEFLATE, FilterDescription, H5WriteElement,
    Hdf5Builder, ReferenceType, WriteOptions,
};

use super::*;

fn numbers<T: H5WriteElement>(name: &str, shape: &[u64], values: &[T]) -> DatasetBuilder {
    DatasetBuilder::typed_data(name, shape, values).unwrap()
}

fn packed(dataset: DatasetBuilder, chunk: &[u64]) -> DatasetBuilder {
    let deflate = FilterDescription { id: FILTER_DEFLATE, name: None, client_data: vec![4] };
    dataset.chunked(chunk).filter(deflate)
}

fn scalar(name: &str, value: f64) -> AttributeBuilder {
    AttributeBuilder::scalar(name, value).unwrap()
}

fn encode(datasets: impl IntoIterator<Item = DatasetBuilder>) -> Vec<u8> {
    let plan = datasets.into_iter().fold(Hdf5Builder::new(), Hdf5Builder::dataset).into_plan();
    plan.unwrap().encode(WriteOptions::default()).unwrap()
}

/// Two channels of six samples, with time stamps that have a gap or else with a rate.
fn nwb(stamped: bool) -> Vec<u8> {
    let data =
        packed(numbers("acquisition/raw/data", &[6, 2], &Vec::from_iter(0..12_i16)), &[4, 1])
            .attribute(AttributeBuilder::fixed_string("unit", "volts"))
            .attribute(scalar("conversion", 0.5))
            .attribute(scalar("offset", 1.0));
    let start = |series| {
        numbers(&format!("{series}/starting_time"), &[], &[2.0]).attribute(scalar("rate", 4.0))
    };
    let strings = |name, shape: &[u64], texts: &[&str]| {
        DatasetBuilder::vlen_string_data(name, shape, texts).unwrap()
    };
    encode([
        data,
        match stamped {
            true => numbers("acquisition/raw/timestamps", &[6], &[2.0, 2.25, 2.5, 9.0, 9.25, 9.5]),
            false => start("acquisition/raw"),
        },
        numbers("acquisition/raw/electrodes", &[2], &[2, 0]),
        numbers("acquisition/raw/channel_conversion", &[2], &[1.0, -2.0]),
        numbers("processing/behavior/speed/data", &[20], &[3.0; 20]),
        start("processing/behavior/speed"),
        strings("general/extracellular_ephys/electrodes/label", &[3], &["a", "b", "c"]),
        strings("session_start_time", &[], &["2024-03-14T23:59:59.5+01:00"]),
        numbers("intervals/trials/start_time", &[1], &[if stamped { 9.25 } else { 3.0 }]),
        numbers("intervals/trials/stop_time", &[1], &[9.75]),
    ])
}

/// `lfp` in HDF5's order of axes, with a rate and a cell array of labels.
fn mat(shape: [usize; 2], values: &[i16], labels: usize) -> Vec<u8> {
    let class = |name| AttributeBuilder::fixed_string("MATLAB_class", name);
    let file = |addresses: Vec<u64>| {
        let label = |n: usize| {
            numbers(&format!("#refs#/{n}"), &[2, 1], &[69, 48 + n as u16]).attribute(class("char"))
        };
        let references = Datatype::Reference { ref_type: ReferenceType::Object, size: 8 };
        let cells = DatasetBuilder::new("data/label", references, [1, labels as u64])
            .attribute(class("cell"));
        encode((0..labels).map(label).chain([
            packed(numbers("data/lfp", &shape.map(|n| n as u64), values), &[2, 3]),
            numbers("data/Fs", &[1, 1], &[250.0]),
            numbers("stim/rate", &[1, 1], &[130.0]),
            cells.raw_data(addresses.into_iter().flat_map(u64::to_le_bytes).collect::<Vec<_>>()),
        ]))
    };
    // A reference is an address, which is known only once the file has been laid out.
    let draft = hdf5_reader::Hdf5File::from_vec(file(vec![0; labels])).unwrap();
    let address = |n| draft.dataset(&format!("#refs#/{n}")).unwrap().address();
    let mut body = file((0..labels).map(address).collect());
    // The superblock gives the size of MATLAB's header as the base of all addresses.
    body[12..20].copy_from_slice(&512_u64.to_le_bytes());
    let checksum = hdf5_writer::jenkins_lookup3(&body[..44]);
    body[44..48].copy_from_slice(&checksum.to_le_bytes());
    [format!("{:124}\0\x02IM{:384}", "MATLAB 7.3 MAT-file", "").into_bytes(), body].concat()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_compressed_matrix_is_read_either_way_round(columns in columns(), planar in any::<bool>()) {
        let (channels, samples) = (columns.len(), columns[0].len());
        let file = match planar {
            true => mat([channels, samples], &columns.concat(), channels),
            false => mat([samples, channels], &interleave(&columns), channels),
        };
        let read = load("a.mat", file).unwrap();
        prop_assert_eq!(read.frames(), floats(&interleave(&columns)));
        prop_assert_eq!((names(&read), read.info().rate), (["E0", "E1", "E2", "E3"][..channels].to_vec(), Some(250.0)));
    }

    #[test]
    fn damage_never_panics(damages in damage(), stamped in any::<bool>()) {
        survives(&Folder::new(), "a.nwb", &nwb(stamped), &damages);
        survives(&Folder::new(), "a.mat", &mat([2, 4], &[7; 8], 2), &damages);
    }
}

#[test]
fn an_electrical_series_has_its_scales_electrodes_times_and_intervals() {
    for stamped in [false, true] {
        let read = load("a.nwb", nwb(stamped)).unwrap();
        assert_eq!(read.column(0), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!(read.column(1), [0.0, -2.0, -4.0, -6.0, -8.0, -10.0]);
        assert_eq!((names(&read), read.info().rate), (vec!["c", "a"], Some(4.0)));
        assert_eq!(read.info().channels[0].microvolts(), Some(1e6));
        assert_eq!(events(&read), [("trials", 4.0)]);
        assert_eq!(read.details().duration(0), if stamped { 0.5 } else { 6.75 });
        assert_eq!(read.details().joins, if stamped { vec![3] } else { vec![] });
        assert_eq!(read.details().start.unwrap().to_string(), "2024-03-15 00:00:01.5");
        assert_notes(&read, "left out \"processing/behavior/speed\" (1×20)");
    }
}

#[test]
fn another_series_is_chosen_by_name() {
    let folder = Folder::new();
    let path = folder.put("a.nwb", nwb(false));
    assert_eq!(load_with(&path, &variable("speed")).unwrap().frames(), [3.0; 20]);
    let error = load_with(&path, &variable("lfp")).unwrap_err();
    assert_says(&format!("{error:#}"), "there is no recording \"lfp\"; the file has");
}

#[test]
fn a_cut_file_and_one_with_no_series_are_refused() {
    let whole = nwb(false);
    assert_says(&refusal("a.nwb", &whole[..whole.len() - 1]), "cut short");
    assert_says(&refusal("a.nwb", encode([numbers("x", &[1], &[1.0])])), "no time series");
}
