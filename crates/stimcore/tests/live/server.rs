//! A command that serves, and a stand-in for its page.

use std::io::{BufRead, BufReader, Lines};
use std::net::TcpStream;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tungstenite::client::IntoClientRequest;
use tungstenite::{Message, WebSocket};

use crate::lab::Lab;

/// Only a test that fails waits so long.
pub const PATIENCE: Duration = Duration::from_secs(180);

pub struct Server {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

pub struct Gui {
    _server: Server,
    pub host: String,
    pub token: String,
}

pub struct Page {
    socket: WebSocket<TcpStream>,
    /// The latest message of each kind.
    pub latest: Value,
    /// The codes of the present stream, from this frame on.
    pub codes: Vec<i32>,
    pub first: usize,
    pub events: Vec<Value>,
}

impl Server {
    pub fn start(lab: &Lab, arguments: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
        command.current_dir(lab.path("")).args(arguments.split(' ')).stdout(Stdio::piped());
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    /// The next line that has `words` in it.
    pub fn line(&mut self, words: &str) -> String {
        let found = self.lines.by_ref().map(Result::unwrap).find(|line| line.contains(words));
        found.unwrap_or_else(|| panic!("it ended before it said {words:?}"))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Gui {
    pub fn start(lab: &Lab, arguments: &str) -> Self {
        let mut server = Server::start(lab, &format!("gui --no-open {arguments}"));
        let address = server.line("http://");
        let (host, token) = address["http://".len()..].split_once("/?token=").unwrap();
        Self { _server: server, host: host.into(), token: token.into() }
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.host).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    pub fn page(&self) -> Page {
        let address = format!("ws://{}/socket?token={}", self.host, self.token);
        let mut request = address.into_client_request().unwrap();
        request.headers_mut().insert("Origin", format!("http://{}", self.host).parse().unwrap());
        let (socket, _) = tungstenite::client(request, self.connect()).unwrap();
        let mut page = Page { socket, latest: json!({}), codes: vec![], first: 0, events: vec![] };
        page.next("status");
        page
    }
}

impl Page {
    pub fn say(&mut self, text: &str) {
        self.socket.send(Message::text(text)).unwrap();
    }

    /// The next message of this kind. Every status on the way is answered.
    pub fn next(&mut self, wanted: &str) -> Value {
        let end = Instant::now() + PATIENCE;
        loop {
            assert!(Instant::now() < end, "no {wanted} came; the latest are {}", self.latest);
            let text = match self.socket.read().unwrap() {
                Message::Binary(bytes) => {
                    let (first, words) = bytes.split_first_chunk().unwrap();
                    if self.codes.is_empty() {
                        self.first = f64::from_le_bytes(*first) as usize;
                    }
                    self.codes
                        .extend(words.as_chunks().0.iter().map(|&w| i32::from_le_bytes(w) >> 8));
                    continue;
                }
                other => other.into_text().unwrap(),
            };
            let message: serde_json::Map<_, _> = serde_json::from_str(&text).unwrap();
            let (kind, value) = message.into_iter().next().unwrap();
            match kind.as_str() {
                "status" => self.say("\"alive\""),
                "stream" => self.codes.clear(),
                "events" => self.events.extend(value.as_array().unwrap().clone()),
                _ => {}
            }
            self.latest[&kind] = value.clone();
            if kind == wanted {
                return value;
            }
        }
    }

    /// The first status that passes `test`.
    #[track_caller]
    pub fn until(&mut self, test: impl Fn(&Value) -> bool) -> Value {
        let end = Instant::now() + PATIENCE;
        while !test(&self.next("status")) {
            assert!(Instant::now() < end, "it never passed: {}", self.latest["status"]);
        }
        self.latest["status"].clone()
    }

    /// Lets this many frames come.
    pub fn watch(&mut self, frames: u64) {
        let end = self.ok(json!({"do": "status"}))["frames"].as_u64().unwrap() + frames;
        self.until(|status| status["frames"].as_u64() > Some(end));
    }

    pub fn reply(&mut self, message: Value) -> Value {
        self.say(&message.to_string());
        self.next("reply")
    }

    #[track_caller]
    pub fn ok(&mut self, order: Value) -> Value {
        let reply = self.reply(json!({"order": [1, order]}));
        assert!(reply["error"].is_null(), "{order} was refused: {reply}");
        reply["value"].clone()
    }

    #[track_caller]
    pub fn refusal(&mut self, order: Value) -> String {
        let reply = self.reply(json!({"order": [1, order]}));
        reply["error"].as_str().unwrap_or_else(|| panic!("{order} was obeyed")).into()
    }

    /// Arms, and starts what is loaded once the canceller has trained.
    pub fn stimulate(&mut self) {
        self.watch(10);
        self.until(|status| status["training"] == false && status["frames"].as_u64() > Some(200));
        self.ok(json!({"do": "arm"}));
        self.ok(json!({"do": "start"}));
    }
}
