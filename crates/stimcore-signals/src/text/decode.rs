//! Turns any common encoding and line ending into UTF-8 with `\n`, as a stream.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Bytes that are not UTF-16 pass through unchecked, for the caller to judge.
pub(crate) fn stream<'a>(mut input: impl Read + 'a) -> Result<impl Read + 'a> {
    let mut head = Vec::new();
    input.by_ref().take(512).read_to_end(&mut head)?;
    ensure!(
        !head.starts_with(b"\xff\xfe\0\0") && !head.starts_with(b"\0\0\xfe\xff"),
        "the file is UTF-32; save it as UTF-8"
    );
    ensure!(
        !head.starts_with(b"PK\x03\x04") && !head.starts_with(b"\x1f\x8b"),
        "this is a workbook or an archive, not text; unpack it, or export it as CSV"
    );
    let wide = Encoding::for_bom(&head).map(|(marked, _)| marked).or_else(|| unmarked(&head));
    let wide = wide.filter(|&encoding| encoding != encoding_rs::UTF_8);
    ensure!(wide.is_some() || !head.contains(&0), "this is binary data, not text");
    let mark = Encoding::for_bom(&head).map_or(0, |(_, length)| length);
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(wide)
        .bom_sniffing(false)
        .build(Cursor::new(head.split_off(mark)).chain(input));
    Ok(Newlines { input: decoded, after_return: false })
}

pub(super) fn normalised(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut all = Vec::with_capacity(bytes.len());
    stream(bytes)?.read_to_end(&mut all)?;
    Ok(all)
}

/// UTF-8 where the bytes are valid as such, otherwise Windows-1252. For names and labels.
pub(crate) fn lenient(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// Mostly-ASCII UTF-16 has a zero in every other byte.
fn unmarked(head: &[u8]) -> Option<&'static Encoding> {
    let mostly = |text: usize| {
        let ascii = |pair: &&[u8]| pair[1 - text] == 0 && matches!(pair[text], 9..=13 | 32..=126);
        head.chunks_exact(2).filter(ascii).count() * 8 > head.len() * 3
    };
    [UTF_16LE, UTF_16BE].into_iter().enumerate().find(|&(text, _)| mostly(text)).map(|(_, e)| e)
}

struct Newlines<R> {
    input: R,
    after_return: bool,
}

impl<R: Read> Read for Newlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.input.read(buffer)?, 0);
            for n in 0..count {
                let byte = buffer[n];
                if !(byte == b'\n' && self.after_return) {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
