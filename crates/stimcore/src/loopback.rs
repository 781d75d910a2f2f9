//! Listening on this computer only.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use anyhow::{Context, Result, ensure};

/// `text` is the value of `--listen`. No name is looked up.
pub fn listen(text: &str) -> Result<TcpListener> {
    let numeric =
        text.strip_prefix("localhost:").map(|port| format!("{}:{port}", Ipv4Addr::LOCALHOST));
    let address = numeric.as_deref().unwrap_or(text).parse::<SocketAddr>().ok();
    let address = address.with_context(|| {
        format!("--listen takes ADDRESS:PORT, as in 127.0.0.1:9001, not {text:?}")
    })?;
    ensure!(
        address.ip().is_loopback(),
        "--listen must be a loopback address such as 127.0.0.1, not {}; from another computer, \
         forward the port with ssh -L",
        address.ip()
    );
    TcpListener::bind(address).with_context(|| {
        format!("cannot listen on {address}; give --listen another port, or port 0 for any")
    })
}
