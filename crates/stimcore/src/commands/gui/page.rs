//! The page, whole. No user's text is in it: that comes over the socket, and stays text.

use crate::report::{PLOT_SCRIPT, STYLE};

/// In the order in which they run.
const SCRIPTS: [&str; 14] = [
    PLOT_SCRIPT,
    include_str!("page/dom.js"),
    include_str!("page/link.js"),
    include_str!("page/store.js"),
    include_str!("page/traces.js"),
    include_str!("page/spectrum.js"),
    include_str!("page/signals.js"),
    include_str!("page/pulse.js"),
    include_str!("page/engine.js"),
    include_str!("page/program.js"),
    include_str!("page/detector.js"),
    include_str!("page/registers.js"),
    include_str!("page/checks.js"),
    include_str!("page/control.js"),
];

/// Only what carries `nonce` may run.
pub fn html(nonce: &str) -> String {
    include_str!("page/page.html")
        .replace("{nonce}", nonce)
        .replace("{version}", env!("CARGO_PKG_VERSION"))
        .replacen("{style}", &[STYLE, include_str!("page/page.css")].concat(), 1)
        .replacen("{script}", &SCRIPTS.concat(), 1)
}
