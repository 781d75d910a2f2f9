//! `stimcore device stream`: the server of Open Ephys's Ephys Socket.

use std::io::Write;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use stimcore_hdl::Enumeration;

use super::session::{Order, Session};
use super::stimulation::{Interrupt, Running};
use super::view::ViewArgs;
use super::{Engine, Target, check_seconds, hertz, say};
use crate::loopback;
use crate::report::MISSING;

/// The time in a packet, and in the packets that may wait for a client.
const PACKET_SECONDS: f64 = 0.01;
const QUEUE_SECONDS: f64 = 2.0;
/// How long clients have at the end to take what waits for them.
const LAST_CALL: Duration = Duration::from_secs(1);
const MOST_CLIENTS: usize = 16;
/// The protocol's code for samples that are `f32`.
const FLOATS: i16 = 5;
const HEADER_BYTES: usize = 22;
/// Beside a sample's flags: this client lost packets just before it.
const AFTER_GAP: u8 = 32;

#[derive(clap::Args)]
pub struct Args {
    /// Where to wait for clients, on this computer only
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:9001")]
    listen: String,
    /// How long to stream for [default: until Ctrl-C]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    seconds: Option<f64>,
    #[command(flatten)]
    view: ViewArgs,
    /// Leave out the last channel, which has each frame's flags and so marks the pulses
    #[arg(long)]
    no_flags: bool,
}

/// The shape of every packet.
struct Shape {
    channels: usize,
    frames: usize,
    has_flags: bool,
}

struct Client {
    address: SocketAddr,
    socket: TcpStream,
    queue: SyncSender<Arc<[u8]>>,
    writer: JoinHandle<()>,
    lost_packets: u64,
    has_gap: bool,
}

pub fn run(target: &Target, args: &Args) -> Result<()> {
    args.seconds.map(check_seconds).transpose()?;
    let listener = loopback::listen(&args.listen)?;
    let (mut board, loaded) = target.open_live(Engine::Rtl)?;
    let view = args.view.check(&mut board)?;
    super::chips::check_link(&mut board)?;
    let has_program = loaded.program.is_some();
    if has_program {
        Running::check_faults(&mut board)?;
    }
    let interrupt = Interrupt::watch()?;
    let mut session = Session::new(board, loaded, view, PathBuf::new())?;
    let (view, unit) = (&session.view, &session.scale.unit);
    let frames = (PACKET_SECONDS * view.rate_hz).ceil() as usize;
    let shape = Shape { channels: view.chosen.len(), frames, has_flags: !args.no_flags };
    say(&format!(
        "streaming from {} on {}: {} channels in {}{}\n\
         in Ephys Socket, set the frequency to {}, the scale to 1 and the offset to 0",
        view.source.keyword(),
        listener.local_addr()?,
        shape.channels,
        if unit.is_empty() { "codes" } else { unit },
        if shape.has_flags { ", then one of flags" } else { "" },
        hertz(view.rate_hz),
    ));
    listener.set_nonblocking(true)?;
    let total = args.seconds.map_or(u64::MAX, |seconds| (seconds * view.rate_hz).ceil() as u64);
    let mut server = Server { listener, shape, clients: Vec::new(), is_waiting: has_program };
    let served = server.serve(&mut session, total, &interrupt);
    let stopped = session.close().1;
    let end = Instant::now() + LAST_CALL;
    server.clients.drain(..).for_each(|client| client.part(end, frames));
    served.and(stopped)?;
    if has_program {
        // A fault may have come since the last look.
        session.check_faults()?;
    }
    let (samples, skipped) = (session.losses.samples, session.losses.frames);
    ensure!(samples == 0, "the buffer overflowed: {samples} samples were lost; decimate more");
    ensure!(
        skipped == 0,
        "the chain was held up, and at least {skipped} frames were never sampled"
    );
    ensure!(
        !server.is_waiting || interrupt.came(),
        "the program did not run, since the canceller was still training; raise --seconds"
    );
    Ok(())
}

struct Server {
    listener: TcpListener,
    shape: Shape,
    clients: Vec<Client>,
    /// A program is to start once the canceller has trained.
    is_waiting: bool,
}

impl Server {
    fn serve(&mut self, session: &mut Session, total: u64, interrupt: &Interrupt) -> Result<()> {
        let (channels, frames) = (self.shape.channels, self.shape.frames);
        let (mut waiting, mut last, mut sent) = (Vec::new(), vec![0; channels], 0);
        while sent < total && !interrupt.came() {
            let news = session.step(true)?;
            if let Some((notice, _)) = news.notices.first() {
                bail!("{notice}");
            }
            session.halted.as_ref().map_or(Ok(()), |reason| Err(anyhow!("{reason}")))?;
            // Until frames have come out, the canceller's status is of the time before.
            if self.is_waiting
                && sent > 0
                && news.status.is_some()
                && session.obey(Order::Status {})?["training"] == false
            {
                session.obey(Order::Arm {})?;
                session.obey(Order::Start {})?;
                self.is_waiting = false;
            }
            self.admit();
            // The protocol has no time stamps, so a gap is filled with the sample before.
            for (n, (code, flags)) in news.samples.into_iter().enumerate() {
                let last = &mut last[n % channels];
                *last = if flags & MISSING == 0 { code } else { *last };
                waiting.push((session.scale.value(*last) as f32, flags));
            }
            let packets = waiting.chunks_exact(channels * frames);
            for samples in packets.take((total - sent).div_ceil(frames as u64) as usize) {
                self.send(samples);
                sent += frames as u64;
            }
            waiting.drain(..waiting.len() / (channels * frames) * (channels * frames));
        }
        Ok(())
    }

    fn admit(&mut self) {
        while let Ok((socket, address)) = self.listener.accept() {
            match self.clients.len() < MOST_CLIENTS {
                true => self.clients.extend(Client::new(socket, address).ok()),
                false => eprintln!("note: {address} was turned away: {MOST_CLIENTS} are served"),
            }
        }
    }

    fn send(&mut self, samples: &[(f32, u8)]) {
        let (shape, usual) = (&self.shape, self.shape.packet(samples, 0));
        let has_left = |client: &mut Client| {
            let packet =
                if client.has_gap { shape.packet(samples, AFTER_GAP) } else { usual.clone() };
            let sent = client.queue.try_send(packet);
            client.has_gap = matches!(sent, Err(TrySendError::Full(_)));
            client.lost_packets += u64::from(client.has_gap);
            if client.has_gap && client.lost_packets == 1 {
                eprintln!("warning: {} is too slow, and is losing samples", client.address);
            }
            matches!(sent, Err(TrySendError::Disconnected(_)))
        };
        let gone = self.clients.extract_if(.., has_left);
        gone.for_each(|client| client.part(Instant::now(), shape.frames));
    }
}

impl Shape {
    /// All of the first channel, then all of the next. `first_flags` join those of the first frame.
    fn packet(&self, samples: &[(f32, u8)], first_flags: u8) -> Arc<[u8]> {
        let rows = self.channels + usize::from(self.has_flags);
        let size = size_of::<f32>();
        let mut bytes = Vec::with_capacity(HEADER_BYTES + size * rows * self.frames);
        let words =
            |words: &[usize]| Vec::from_iter(words.iter().flat_map(|&n| (n as i32).to_le_bytes()));
        bytes.extend(words(&[0, size * rows * self.frames]));
        bytes.extend(FLOATS.to_le_bytes());
        bytes.extend(words(&[size, rows, self.frames]));
        for channel in 0..self.channels {
            let row = samples[channel..].iter().step_by(self.channels);
            bytes.extend(row.flat_map(|sample| sample.0.to_le_bytes()));
        }
        for (n, frame) in samples.chunks(self.channels).enumerate().filter(|_| self.has_flags) {
            let first = if n == 0 { first_flags } else { 0 };
            bytes.extend(f32::from(frame.iter().fold(first, |all, own| all | own.1)).to_le_bytes());
        }
        bytes.into()
    }
}

impl Client {
    /// A thread of its own writes to it, so that it can hold up nothing else.
    fn new(socket: TcpStream, address: SocketAddr) -> Result<Self> {
        socket.set_nonblocking(false)?;
        socket.set_nodelay(true)?;
        let (queue, packets) = sync_channel::<Arc<[u8]>>((QUEUE_SECONDS / PACKET_SECONDS) as usize);
        let mut own = socket.try_clone()?;
        let write = move || _ = packets.iter().try_for_each(|packet| own.write_all(&packet));
        let writer = std::thread::Builder::new().spawn(write)?;
        say(&format!("{address} connected"));
        Ok(Self { address, socket, queue, writer, lost_packets: 0, has_gap: false })
    }

    /// Gives it until `end` to take what waits, and says what it lost.
    fn part(self, end: Instant, packet_frames: usize) {
        drop(self.queue);
        while !self.writer.is_finished() && Instant::now() < end {
            std::thread::sleep(Duration::from_millis(5));
        }
        _ = self.socket.shutdown(Shutdown::Both);
        let lost = self.lost_packets * packet_frames as u64;
        say(&format!("{} left, having lost {lost} frames", self.address));
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_slow_client_loses_only_its_own_packets_and_is_told_where() {
        let listener = loopback::listen("127.0.0.1:0").unwrap();
        let connect = || TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut quick, mut slow) = (connect(), connect());
        listener.set_nonblocking(true).unwrap();
        let shape = Shape { channels: 255, frames: 64, has_flags: true };
        let mut server = Server { listener, shape, clients: Vec::new(), is_waiting: false };
        while server.clients.len() < 2 {
            server.admit();
        }
        // A packet's first sample, and the flags of its first frame.
        let read = |socket: &mut TcpStream| {
            let mut bytes = vec![0; HEADER_BYTES + 4 * 256 * 64];
            socket.read_exact(&mut bytes).unwrap();
            [0, 255 * 64].map(|n| f32::from_le_bytes(bytes[HEADER_BYTES..].as_chunks().0[n]))
        };
        let mut sent = 0;
        let mut send = |server: &mut Server| {
            server.send(&vec![(sent as f32, 0); 255 * 64]);
            assert_eq!(read(&mut quick), [sent as f32, 0.0]);
            sent += 1;
            sent
        };
        let mut count = 0;
        while server.clients[1].lost_packets < 10 {
            count = send(&mut server);
        }
        let (mut expected, mut missed) = (0.0, 0.0);
        for n in 0..=count - 10 {
            if n == count - 10 {
                send(&mut server);
            }
            let [number, flags] = read(&mut slow);
            assert_eq!(flags, if number == expected { 0.0 } else { AFTER_GAP.into() });
            (expected, missed) = (number + 1.0, missed + number - expected);
        }
        assert_eq!((missed, server.clients[0].lost_packets), (10.0, 0));
    }
}
