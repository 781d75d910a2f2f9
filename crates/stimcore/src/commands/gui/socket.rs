//! One page's WebSocket. Two threads wait on it, so that the device never does.

use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::Result;
use tungstenite::protocol::{Role, WebSocketConfig};
use tungstenite::{Message, WebSocket};

/// The largest message from a page: a calibration of 256 channels fits.
const MESSAGE_BYTES: usize = 4 << 20;
/// The messages that may wait for a page.
const OUTBOX: usize = 1024;

/// What the pages send, each with its page's number.
pub enum Post {
    Joined(u64, SyncSender<Message>),
    Said(u64, String),
    Left(u64),
}

/// Returns once the page has gone, or its outbox has been dropped.
pub fn serve(stream: TcpStream, number: u64, inbox: &SyncSender<Post>) -> Result<()> {
    stream.set_read_timeout(None)?;
    stream.set_write_timeout(None)?;
    stream.set_nodelay(true)?;
    let limit = Some(MESSAGE_BYTES);
    let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
    let open = |stream| WebSocket::from_raw_socket(stream, Role::Server, Some(config));
    let (mut writer, mut reader) = (open(stream.try_clone()?), open(stream));
    let (outbox, messages) = sync_channel(OUTBOX);
    std::thread::Builder::new().spawn(move || {
        _ = messages.iter().all(|message| writer.send(message).is_ok());
        writer.get_ref().shutdown(Shutdown::Both)
    })?;
    inbox.send(Post::Joined(number, outbox))?;
    while let Ok(message) = reader.read() {
        match message {
            Message::Text(text) => inbox.send(Post::Said(number, text.as_str().into()))?,
            _ => break,
        }
    }
    inbox.send(Post::Left(number))?;
    Ok(reader.get_ref().shutdown(Shutdown::Both)?)
}
