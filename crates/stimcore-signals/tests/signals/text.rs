//! Decoding, and small tables.

use stimcore_signals::text::{decode, parse_table, read};

use super::*;

pub const ENCODINGS: usize = 6;

/// UTF-8, UTF-16LE or UTF-16BE, with or without a byte-order mark.
pub fn encode(text: &str, encoding: usize) -> Vec<u8> {
    let text = format!("{}{text}", ["", "\u{feff}"][encoding % 2]);
    match encoding / 2 {
        0 => text.into_bytes(),
        1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

fn rows(text: &str) -> Result<Vec<Vec<f64>>, String> {
    parse_table(text.into()).map(|table| table.rows).map_err(|error| error.to_string())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn encodings_and_line_endings_decode_alike(
        text in "([ -~]{20,60}[µé→😀]?\n){1,30}",
        encoding in 0..ENCODINGS,
        newline in prop::sample::select(&["\n", "\r\n", "\r"][..]),
    ) {
        prop_assert_eq!(decode(&encode(&text.replace('\n', newline), encoding)).unwrap(), text);
    }
}

#[test]
fn an_unknown_code_page_is_named_with_its_line() {
    assert_eq!(decode(b"10 \xb5A").unwrap(), "10 µA");
    assert_says(&decode(b"a\r\nb\xe9").unwrap_err().to_string(), "line 2");
    assert_says(&decode(b"PK\x03\x04").unwrap_err().to_string(), "export it as CSV");
}

#[test]
fn an_oversized_file_is_refused() {
    let folder = Folder::new();
    std::fs::File::create(folder.path("a.json")).unwrap().set_len(1 << 30).unwrap();
    assert_says(&format!("{:#}", read(&folder.path("a.json")).unwrap_err()), "64 MiB");
}

#[test]
fn a_table_keeps_its_headings_and_line_numbers() {
    let table =
        parse_table("Pulses\n\nonset\tkind\tmA\n0.5\tA\t2\n# pause\n1.5\tB\t3".into()).unwrap();
    assert_eq!(table.names, ["onset", "mA"]);
    assert_eq!((table.rows, table.lines), (vec![vec![0.5, 2.0], vec![1.5, 3.0]], vec![4, 6]));
    assert_says(&rows("a,b\n1.5,2\n3,\n4,5\n").unwrap_err(), "line 3, column 2");
}

#[test]
fn a_comma_is_a_decimal_mark_only_when_the_file_shows_it() {
    assert_eq!(rows("onset\n1,5\n2,25\n3\n"), Ok(vec![vec![1.5], vec![2.25], vec![3.0]]));
    assert_eq!(rows("1,5\n2,05\n"), Ok(vec![vec![1.5], vec![2.05]]));
    assert_eq!(rows("a,b\n1,5\n2,25\n"), Ok(vec![vec![1.0, 5.0], vec![2.0, 25.0]]));
    assert_eq!(rows("1,5\n2,-25\n"), Ok(vec![vec![1.0, 5.0], vec![2.0, -25.0]]));
    assert_eq!(rows("1,5 2,5\n3,5 4,5\n"), Ok(vec![vec![1.5, 2.5], vec![3.5, 4.5]]));
    assert_says(&rows("1,5\n2,25\n").unwrap_err(), "decimal comma, or two columns");
}

#[test]
fn thousands_separators_are_read_or_named() {
    assert_eq!(rows("1.234,5;−2\n"), Ok(vec![vec![1234.5, -2.0]]));
    assert_eq!(rows("\"1,234.5\",2\n"), Ok(vec![vec![1234.5, 2.0]]));
    assert_says(&rows("a\tb\n1,234\t999\n").unwrap_err(), "separate thousands");
    assert_says(&rows("a;b\n1,5;2,5\n1.234;3,5\n").unwrap_err(), "line 3");
}
