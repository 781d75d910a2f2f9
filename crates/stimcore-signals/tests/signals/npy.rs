//! .npy files, and bare samples.

use stimcore_signals::recording::Raw;

use super::*;

fn file(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

/// A value as NumPy's type `code` stores it. Unsigned types get a mid-scale offset.
fn stored(value: i16, code: &str, big: bool) -> (Vec<u8>, f64) {
    let size: usize = code[1..].parse().unwrap();
    let value = i64::from(if size == 1 { value >> 8 } else { value });
    let value = value + if code.starts_with('u') { 1 << (8 * size.min(2) - 1) } else { 0 };
    let mut bytes = match code {
        "f4" => (value as f32).to_le_bytes().to_vec(),
        "f8" => (value as f64).to_le_bytes().to_vec(),
        _ => value.to_le_bytes()[..size].to_vec(),
    };
    if big {
        bytes.reverse();
    }
    (bytes, value as f64)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_type_order_and_orientation_gives_the_same_frames(
        columns in columns(),
        code in prop::sample::select(&["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"][..]),
        (big, fortran, transposed) in any::<(bool, bool, bool)>(),
    ) {
        let (channels, samples) = (columns.len(), columns[0].len());
        let shape = if transposed { (channels, samples) } else { (samples, channels) };
        let values = if fortran == transposed { interleave(&columns) } else { columns.concat() };
        let data: Vec<_> = values.iter().flat_map(|&value| stored(value, code, big).0).collect();
        let descr = format!("'{}{code}'", if big { '>' } else { '<' });
        let read = load("a.npy", file(&descr, fortran, &format!("{shape:?}"), &data)).unwrap();
        let expected: Vec<_> = interleave(&columns).iter().map(|&v| stored(v, code, big).1).collect();
        prop_assert_eq!(read.frames(), expected);
        prop_assert_eq!(read.info().channels.len(), channels);
    }

    #[test]
    fn damage_never_panics(damages in damage()) {
        survives(&Folder::new(), "a.npy", &file("'<i2'", false, "(6, 2)", &[1; 24]), &damages);
    }

    #[test]
    fn bare_samples_follow_their_description(
        columns in columns(), size in 1..=4_usize, (signed, big) in any::<(bool, bool)>(), skip in 0..9_usize,
    ) {
        let code = format!("{}{size}", if signed { 'i' } else { 'u' });
        let (data, values): (Vec<_>, Vec<_>) = interleave(&columns).iter().map(|&v| stored(v, &code, big)).unzip();
        let name = format!("{}int{}{}", if signed { "" } else { "u" }, 8 * size, if big { "be" } else { "" });
        let raw = Raw {
            sample: name.parse().unwrap(),
            channels: columns.len(),
            header_bytes: skip as u64,
            zero: 100.0,
            microvolts: Some(0.5),
        };
        let folder = Folder::new();
        let path = folder.put("a.dat", [vec![9; skip], data.concat()].concat());
        let read = load_with(&path, &OpenOptions { raw: Some(raw), ..OpenOptions::default() }).unwrap();
        prop_assert_eq!(read.frames(), values.iter().map(|v| (v - 100.0) / 2.0).collect::<Vec<_>>());
    }
}

#[test]
fn half_precision_is_decoded() {
    let data = [0x3c00_u16, 0xc500, 0x0001, 0x7c00].map(u16::to_le_bytes).concat();
    let read = load("a.npy", file("'<f2'", false, "(4,)", &data)).unwrap();
    assert_eq!(read.frames(), [1.0, -5.0, 2_f64.powi(-24), f64::INFINITY]);
}

#[test]
fn a_large_array_with_a_row_for_each_channel_is_streamed() {
    let data: Vec<_> = (0..400_000_i32).flat_map(i32::to_le_bytes).collect();
    let read = load("a.npy", file("'<i4'", false, "(2, 200000)", &data)).unwrap();
    assert!(read.column(1).into_iter().eq((200_000..400_000).map(f64::from)));
    assert_notes(&read, "(channels, samples)");
}

#[test]
fn impossible_arrays_are_refused_with_the_reason() {
    let refused = |descr, shape| refusal("a.npy", file(descr, false, shape, &[0; 128]));
    assert_says(&refused("'<f8'", "(4000000000, 32)"), "only 128 bytes");
    assert_says(&refused("'<f8'", "(4000000000000, 4000000000000)"), "only 128 bytes");
    assert_says(&refused("'<f8'", "(0, 2)"), "no samples");
    assert_says(&refused("'<f8'", "(2, 2, 2)"), "one or two dimensions");
    assert_says(&refused("'<c8'", "(2,)"), "real numbers");
    assert_says(&refused("[('a', '<f8')]", "(2,)"), "named fields");
    assert_says(&refused(&"[".repeat(500), "(2,)"), "named fields");
    assert_says(&refusal("a.npy", "1,2\n"), "not a .npy file");
    assert_says(&refusal("a.dat", [0; 8]), "--raw");
}
