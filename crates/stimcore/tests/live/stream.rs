//! `stimcore device stream`, as Ephys Socket reads it.

use std::io::Read;
use std::net::TcpStream;

use crate::lab;
use crate::lab::{assert_says, read};
use crate::server::{PATIENCE, Server};

#[test]
fn packets_hold_each_channel_in_turn_and_then_the_flags() {
    let lab = lab();
    let device = "device --sim board.json --engine fixed --bypass asar";
    let mut server =
        Server::start(&lab, &format!("{device} stream --listen 127.0.0.1:0 --channel 2,0"));
    let line = server.line("streaming");
    assert_says(&line, "2 channels in µV, then one of flags");
    let address = line.split(' ').find(|word| word.starts_with("127.")).unwrap();
    let mut socket = TcpStream::connect(address.trim_end_matches(':')).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();

    let (frames, mut rows) = (15, [vec![], vec![], vec![]]);
    let header = [0, 0, 0, 0, 180, 0, 0, 0, 5, 0, 4, 0, 0, 0, 3, 0, 0, 0, 15, 0, 0, 0];
    for _ in 0..20 {
        let mut packet = [0; 22 + 180];
        socket.read_exact(&mut packet).unwrap();
        assert_eq!(packet[..22], header);
        let values =
            packet[22..].as_chunks().0.iter().map(|&bytes| f64::from(f32::from_le_bytes(bytes)));
        values.enumerate().for_each(|(n, value)| rows[n / frames].push(value));
    }
    drop(socket);
    assert_says(&server.line("left"), "having lost 0 frames");
    drop(server);

    lab.ok(&format!("{device} record --seconds 4 --channel 2,0 --out a.npy"));
    let recorded = read(&lab, "a.npy");
    let at = recorded.column(0).windows(rows[0].len()).position(|some| some == rows[0]).unwrap();
    assert_eq!(recorded.column(1)[at..][..rows[1].len()], rows[1]);
    assert!(rows[2].iter().all(|&flags| [0.0, 8.0, 9.0].contains(&flags)));
}

#[test]
fn it_runs_a_program_and_ends_in_good_order() {
    let said = lab().ok(
        "device --sim board.json --engine fixed --program dbs.json stream --listen localhost:0 \
         --seconds 0.5 --no-flags",
    );
    assert_says(&said, "4 channels in µV\n");
    assert_says(&said, "stimulating with engine 0");
}
