//! Who is let in, and who may do what.

use std::io::{Read, Write};

use serde_json::json;

use crate::lab::assert_says;
use crate::server::Gui;
use crate::{PROGRAM, lab};

/// What a page would send to arm the stimulator, as a frame of a WebSocket.
fn arming_frame() -> Vec<u8> {
    let text = br#"{"order":[1,{"do":"arm"}]}"#;
    [&[0x81, 0x80 | text.len() as u8, 0, 0, 0, 0], &text[..]].concat()
}

/// The whole answer, unless the connection is reset after some of it.
fn answer(gui: &Gui, target: &str, headers: &str, then: &[u8]) -> String {
    let (mut stream, mut text) = (gui.connect(), Vec::new());
    stream
        .write_all(&[format!("{target} HTTP/1.1\r\n{headers}\r\n").as_bytes(), then].concat())
        .unwrap();
    _ = stream.read_to_end(&mut text);
    String::from_utf8(text).unwrap()
}

#[test]
fn a_request_without_the_token_or_from_another_origin_changes_nothing() {
    let gui = Gui::start(&lab(), "--sim board.json --program dbs.json");
    let Gui { host, token, .. } = &gui;
    let upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
                   Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";
    let own = format!("Host: {host}\r\nOrigin: http://{host}\r\n");
    let (right, short) = (format!("?token={token}"), format!("?token={}", &token[1..]));
    for (query, headers) in [
        ("", own.clone()),
        ("?token=", own.clone()),
        (&short, own.clone()),
        (&format!("?token={}", "0".repeat(token.len())), own.clone()),
        (&right, format!("Host: {host}\r\nOrigin: http://site.invalid\r\n")),
        (&right, format!("Host: {host}\r\nOrigin: null\r\n")),
        (&right, format!("Host: {host}\r\nOrigin: http://{host}0\r\n")),
        (&right, format!("{own}Origin: http://site.invalid\r\n")),
        (&right, "Host: site.invalid\r\nOrigin: http://site.invalid\r\n".into()),
        (&right, format!("Origin: http://{host}\r\n")),
    ] {
        for path in ["/", "/socket"] {
            let target = format!("GET {path}{query}");
            let said = answer(&gui, &target, &format!("{headers}{upgrade}"), &arming_frame());
            assert!(said.starts_with("HTTP/1.1 403") && !said.contains(token), "{headers}{said}");
        }
    }
    let no_origin = format!("Host: {host}\r\n{upgrade}");
    assert_says(
        &answer(&gui, &format!("GET /socket{right}"), &no_origin, &arming_frame()),
        " 403 ",
    );
    assert_says(&answer(&gui, &format!("POST /{right}"), &own, &[]), " 405 ");
    assert_says(&answer(&gui, "nonsense", "", &[]), " 400 ");

    // Had any of those armed it, its leaving would have left a notice.
    let mut page = gui.page();
    let status = page.ok(json!({"do": "status"}));
    assert_eq!((&status["armed"], &page.latest["notice"]), (&json!(false), &json!(null)));
    assert_eq!(page.latest["status"]["in_control"], true);
}

#[test]
fn the_page_is_whole_and_may_load_nothing() {
    let gui = Gui::start(&lab(), "--sim board.json");
    let said = answer(
        &gui,
        &format!("GET /?token={}", gui.token),
        &format!("Host: {}\r\n", gui.host),
        &[],
    );
    for words in ["200 OK", "default-src 'none'", "frame-ancestors 'none'", "class Plot", "</html>"]
    {
        assert_says(&said, words);
    }
    assert!(!said.contains(" src=") && !said.contains("innerHTML"));
}

#[test]
fn only_loopback_is_listened_on() {
    let lab = lab();
    for command in ["gui --no-open --sim board.json", "device --sim board.json stream"] {
        assert_says(&lab.error(&format!("{command} --listen 0.0.0.0:0")), "must be a loopback");
        assert_says(&lab.error(&format!("{command} --listen 9001")), "takes ADDRESS:PORT");
    }
}

#[test]
fn one_page_controls_and_any_can_stop() {
    let gui = Gui::start(&lab(), "--sim board.json --program dbs.json");
    let (mut first, mut second) = (gui.page(), gui.page());
    for order in [
        json!({"do": "arm"}),
        json!({"do": "load", "program": PROGRAM}),
        json!({"do": "write", "name": "stim_control", "value": "1"}),
    ] {
        assert_says(&second.refusal(order), "only watches");
    }
    first.stimulate();
    assert_says(&second.reply(json!({"control": 1})).to_string(), "stop it first");
    second.ok(json!({"do": "stop"}));
    first.until(|status| status["armed"] == false && status["stopping"] == false);
    assert!(second.reply(json!({"control": 1}))["error"].is_null());
    assert_says(&first.refusal(json!({"do": "arm"})), "only watches");

    second.say("{");
    assert_says(&second.next("reply").to_string(), "no message");
    assert_says(&second.refusal(json!({"do": "arm", "now": true})), "unknown field");
}

#[test]
fn closing_or_freezing_the_page_stops_stimulation_even_without_a_watchdog() {
    let gui = Gui::start(&lab(), "--sim board.json --program dbs.json");
    let mut page = gui.page();
    page.stimulate();
    let mut watcher = gui.page();
    drop(page);
    assert_says(&watcher.next("notice").to_string(), "closed or froze");
    watcher.until(|status| status["armed"] == false && status["stopping"] == false);

    // Armed through its register, by a page that then reads nothing more.
    let mut page = gui.page();
    page.ok(json!({"do": "write", "name": "stim_watchdog", "value": "0"}));
    page.ok(json!({"do": "write", "name": "stim_control", "value": "1"}));
    assert_says(&watcher.next("notice").to_string(), "closed or froze");
    watcher.until(|status| status["armed"] == false);
}
