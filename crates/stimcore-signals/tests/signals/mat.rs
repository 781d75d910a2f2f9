//! MAT-files.

use std::io::Write;

use super::*;

#[derive(Clone, Copy)]
pub struct Mat {
    big: bool,
    compressed: bool,
}

pub const PLAIN: Mat = Mat { big: false, compressed: false };

impl Mat {
    fn word(self, word: u32) -> [u8; 4] {
        if self.big { word.to_be_bytes() } else { word.to_le_bytes() }
    }

    pub fn element(self, kind: u32, data: &[u8]) -> Vec<u8> {
        let size = data.len() as u32;
        let mut bytes = match size {
            1..=4 => [&self.word(size << 16 | kind), data].concat(),
            _ => [&self.word(kind), &self.word(size), data].concat(),
        };
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        bytes
    }

    pub fn array(
        self,
        class: u32,
        name: &str,
        shape: impl AsRef<[usize]>,
        contents: &[u8],
    ) -> Vec<u8> {
        let flags = self.element(6, &[self.word(class), [0; 4]].concat());
        let shape = self
            .element(5, &Vec::from_iter(shape.as_ref().iter().flat_map(|&n| self.word(n as u32))));
        self.element(14, &[&flags, &shape, &self.element(1, name.as_bytes()), contents].concat())
    }

    /// Doubles, which MATLAB stores as 16-bit integers when they fit.
    pub fn numbers(self, name: &str, shape: [usize; 2], values: &[i16]) -> Vec<u8> {
        let store = |value: &i16| if self.big { value.to_be_bytes() } else { value.to_le_bytes() };
        let data: Vec<_> = values.iter().flat_map(store).collect();
        self.array(6, name, shape, &self.element(3, &data))
    }

    pub fn text(self, text: &str) -> Vec<u8> {
        self.array(4, "", [1, text.len()], &self.element(16, text.as_bytes()))
    }

    pub fn structure(self, name: &str, fields: &[(&str, Vec<u8>)]) -> Vec<u8> {
        let names: String = fields.iter().map(|(name, _)| format!("{name:\0<16}")).collect();
        let mut contents =
            [self.element(5, &self.word(16)), self.element(1, names.as_bytes())].concat();
        fields.iter().for_each(|(_, value)| contents.extend(value));
        self.array(2, name, [1, 1], &contents)
    }

    pub fn file(self, variables: &[Vec<u8>]) -> Vec<u8> {
        let mut bytes = format!("{:124}", "MATLAB 5.0 MAT-file").into_bytes();
        bytes.extend(if self.big { b"\x01\x00MI" } else { b"\x00\x01IM" });
        for variable in variables {
            if self.compressed {
                let mut zip =
                    flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
                zip.write_all(variable).unwrap();
                let data = zip.finish().unwrap();
                bytes.extend([&self.word(15), &self.word(data.len() as u32), &data[..]].concat());
            } else {
                bytes.extend(variable);
            }
        }
        bytes
    }

    /// A structure like FieldTrip's.
    fn nested(self) -> Vec<u8> {
        let fields = [
            ("label", self.array(1, "", [2, 1], &[self.text("C3"), self.text("C4")].concat())),
            ("trial", self.array(1, "", [1, 1], &self.numbers("", [2, 3], &[1, 2, 3, 4, 5, 6]))),
            ("fsample", self.numbers("", [1, 1], &[250])),
            ("unit", self.text("mV")),
        ];
        self.file(&[self.structure("data", &fields)])
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_matrix_either_way_round_or_equal_vectors_are_the_channels(
        columns in columns(), (big, compressed) in any::<(bool, bool)>(), arrangement in 0..3,
    ) {
        let (mat, channels, samples) = (Mat { big, compressed }, columns.len(), columns[0].len());
        let mut variables = match arrangement {
            0 => vec![mat.numbers("x", [samples, channels], &columns.concat())],
            1 => vec![mat.numbers("x", [channels, samples], &interleave(&columns))],
            _ => (0..channels).map(|n| mat.numbers(&format!("x{n}"), [samples, 1], &columns[n])).collect(),
        };
        variables.push(mat.numbers("Fs", [1, 1], &[4000]));
        let read = load("a.mat", mat.file(&variables)).unwrap();
        prop_assert_eq!(read.frames(), floats(&interleave(&columns)));
        prop_assert_eq!(read.info().rate, Some(4000.0));
    }

    #[test]
    fn damage_never_panics(damages in damage(), compressed in any::<bool>()) {
        survives(&Folder::new(), "a.mat", &Mat { compressed, ..PLAIN }.nested(), &damages);
    }
}

#[test]
fn samples_rate_labels_and_units_are_found_within_a_structure() {
    let read = load("a.mat", PLAIN.nested()).unwrap();
    assert_eq!((names(&read), read.info().rate), (vec!["C3", "C4"], Some(250.0)));
    assert_eq!(read.column(1), [2.0, 4.0, 6.0]);
    assert_eq!(read.info().channels[0].microvolts(), Some(1e3));
}

#[test]
fn a_time_vector_gives_the_rate_and_is_no_channel() {
    let variables =
        [PLAIN.numbers("t_ms", [1, 3], &[0, 2, 4]), PLAIN.numbers("emg", [1, 3], &[7, 8, 9])];
    let read = load("a.mat", PLAIN.file(&variables)).unwrap();
    assert_eq!((names(&read), read.info().rate), (vec!["emg"], Some(500.0)));
}

#[test]
fn two_equal_matrices_need_a_choice() {
    let file =
        PLAIN.file(&[PLAIN.numbers("on", [3, 2], &[1; 6]), PLAIN.numbers("off", [3, 2], &[2; 6])]);
    assert_says(&refusal("a.mat", &file), "on (3×2), off (3×2); choose with --variable");
    let options = variable("off");
    assert_eq!(load_with(&Folder::new().put("a.mat", file), &options).unwrap().frames(), [2.0; 6]);
}

#[test]
fn impossible_files_are_refused_with_the_reason() {
    let absurd = PLAIN.file(&[PLAIN.numbers("x", [2_000_000_000, 32], &[0; 8])]);
    assert_says(&refusal("a.mat", absurd), "claims 2000000000 by 32 values but holds 8");
    assert_says(&refusal("a.mat", &PLAIN.nested()[..300]), "cut short");
    let deep = (0..40).fold(PLAIN.text("x"), |inner, _| PLAIN.array(1, "c", [1, 1], &inner));
    assert_says(&refusal("a.mat", PLAIN.file(&[deep])), "nested over 16 deep");
    assert_says(&refusal("a.mat", format!("{:128}", "MATLAB 4")), "save(name, '-v7')");
}
