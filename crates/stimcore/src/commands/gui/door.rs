//! HTTP, for those who have the token. There are two things to ask for: the page and its socket.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rand::RngCore;
use rand::rngs::OsRng;
use tungstenite::handshake::derive_accept_key;

use super::page;
use super::socket::{self, Post};

/// The most bytes and headers in a request, and the time that it may take to come.
const REQUEST_BYTES: usize = 16 << 10;
const HEADERS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_CONNECTIONS: usize = 64;

pub struct Door {
    token: String,
    /// The values of `Host` that mean this server. Any other name may be a stranger's site.
    hosts: [String; 2],
    inbox: SyncSender<Post>,
}

enum Answer {
    Page,
    /// With the key that accepts it.
    Socket(String),
    Refusal(&'static str, &'static str),
}

/// 128 bits from the operating system, in hexadecimal.
pub fn secret() -> String {
    format!("{:016x}{:016x}", OsRng.next_u64(), OsRng.next_u64())
}

impl Door {
    /// Serves from now on, and returns the page's address.
    pub fn open(listener: TcpListener, inbox: SyncSender<Post>) -> Result<String> {
        let own: SocketAddr = listener.local_addr()?;
        let hosts = [own.to_string(), format!("localhost:{}", own.port())];
        // A browser leaves this port out.
        let hosts = hosts.map(|host| host.strip_suffix(":80").unwrap_or(&host).to_owned());
        let door = Arc::new(Self { token: secret(), hosts, inbox });
        let address = format!("http://{own}/?token={}", door.token);
        std::thread::Builder::new().spawn(move || {
            for (number, stream) in (0..).zip(listener.incoming()) {
                match stream {
                    Ok(stream) if Arc::strong_count(&door) <= MOST_CONNECTIONS => {
                        let door = door.clone();
                        _ = std::thread::Builder::new().spawn(move || door.serve(stream, number));
                    }
                    _ => std::thread::sleep(Duration::from_millis(10)),
                }
            }
        })?;
        Ok(address)
    }

    fn serve(&self, mut stream: TcpStream, number: u64) -> Result<()> {
        stream.set_write_timeout(Some(PATIENCE))?;
        // A browser connects ahead of need, and would take a refusal for the answer to its request.
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.peek(&mut [0])?;
        let unread = Answer::Refusal("400 Bad Request", "That was no request of at most 16 KiB.");
        let answer = self.listen(&mut stream).unwrap_or(unread);
        let nonce = secret();
        let (status, kind, body) = match answer {
            Answer::Socket(key) => {
                let upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept";
                write!(stream, "HTTP/1.1 101 Switching Protocols\r\n{upgrade}: {key}\r\n\r\n")?;
                return socket::serve(stream, number, &self.inbox);
            }
            Answer::Page => ("200 OK", "html", page::html(&nonce)),
            Answer::Refusal(status, why) => (status, "plain", format!("{why}\n")),
        };
        let sockets = self.hosts.iter().map(|host| format!(" ws://{host}")).collect::<String>();
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/{kind}; charset=utf-8\r\n\
             Content-Length: {}\r\nConnection: close\r\nCache-Control: no-store\r\n\
             Content-Security-Policy: default-src 'none'; script-src 'nonce-{nonce}'; \
             style-src 'nonce-{nonce}'; img-src data:; connect-src 'self'{sockets}; \
             base-uri 'none'; form-action 'none'; frame-ancestors 'none'\r\n\
             Cross-Origin-Opener-Policy: same-origin\r\nReferrer-Policy: no-referrer\r\n\
             X-Content-Type-Options: nosniff\r\n\r\n",
            body.len()
        );
        Ok(stream.write_all((head + &body).as_bytes())?)
    }

    fn listen(&self, stream: &mut TcpStream) -> Result<Answer> {
        let (mut bytes, mut length, end) = ([0; REQUEST_BYTES], 0, Instant::now() + PATIENCE);
        loop {
            stream.set_read_timeout(Some(end.saturating_duration_since(Instant::now())))?;
            let count = stream.read(&mut bytes[length..])?;
            ensure!(count > 0, "the request is cut short, or too long");
            length += count;
            let mut headers = [httparse::EMPTY_HEADER; HEADERS];
            let mut request = httparse::Request::new(&mut headers);
            if request.parse(&bytes[..length])?.is_complete() {
                return Ok(self.answer(&request));
            }
        }
    }

    fn answer(&self, request: &httparse::Request) -> Answer {
        let values = |name: &str| -> Vec<&[u8]> {
            let named = request.headers.iter().filter(|h| h.name.eq_ignore_ascii_case(name));
            named.map(|header| header.value).collect()
        };
        let forbidden = |why| Answer::Refusal("403 Forbidden", why);
        let Some(host) = self.hosts.iter().find(|host| values("Host") == [host.as_bytes()]) else {
            return forbidden("That is not this server's name. Use the address that it printed.");
        };
        let origins = values("Origin");
        let is_own = origins == [format!("http://{host}").as_bytes()];
        if !is_own && !origins.is_empty() {
            return forbidden("No other site may ask.");
        }
        let (path, query) = request.path.and_then(|path| path.split_once('?')).unwrap_or_default();
        if !query.strip_prefix("token=").is_some_and(|token| self.is_token(token)) {
            return forbidden(
                "The token is missing or old. Use the address that stimcore printed.",
            );
        }
        match (request.method, path, &values("Sec-WebSocket-Key")[..]) {
            (Some("GET"), "/", _) => Answer::Page,
            (Some("GET"), "/socket", [key]) if is_own => Answer::Socket(derive_accept_key(key)),
            (Some("GET"), "/socket", _) => forbidden("Only the page may open its socket."),
            (Some("GET"), ..) => Answer::Refusal("404 Not Found", "There is only the page."),
            _ => Answer::Refusal("405 Method Not Allowed", "There is only GET."),
        }
    }

    /// Takes as long however much of it is right.
    fn is_token(&self, given: &str) -> bool {
        let pairs = given.bytes().zip(self.token.bytes());
        given.len() == self.token.len() && pairs.fold(0, |all, (a, b)| all | (a ^ b)) == 0
    }
}
