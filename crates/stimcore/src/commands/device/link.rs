//! The way to a device: a UART, or the models in its place.

use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, ensure};
use stimcore_cores::link::{Batch, Buffer, Host, Port, Streams, Transport};
use stimcore_cores::soc::Model;
use stimcore_hdl::registers::{Bus, Request, Writes};

/// The longest pause between polls, which lets samples gather.
const PAUSE_SECONDS: f64 = 0.002;
/// A source that gives nothing for this long, and for the time of its buffer, has stopped.
const SILENT_SECONDS: f64 = 2.0;
/// Accesses that are made together between two polls: about a packet of them.
const BATCH: usize = 40;
/// How far a simulation may be ahead of the clock, and how much lost time it makes up for.
const LEAD_SECONDS: f64 = 0.004;
const CATCH_UP_SECONDS: f64 = 0.25;

pub enum FarEnd {
    Uart(Host<Box<dyn Transport>>),
    Model(Box<Model>),
}

/// A port that keeps emptying the buffer while it is used for something else. Over USB, the few
/// accesses that start a program would otherwise outlast a small buffer.
pub struct Link {
    far_end: FarEnd,
    /// For a simulation that is watched live: a moment, and the simulation's time then.
    pace: Option<(Instant, f64)>,
    tap: Option<Tap>,
    /// While it is set, no long series of accesses can starve the watchdog.
    pub feed: Option<Feed>,
}

/// The address that feeds the watchdog, the time between feeds, and when the last one was.
pub struct Feed {
    pub address: u32,
    pub interval: f64,
    pub last: f64,
}

/// The stream that is being followed.
struct Tap {
    streams: Streams,
    channels: usize,
    longest_gap: f64,
    last_poll: f64,
    last_sample: f64,
    /// Samples so far, with the lost ones.
    count: u64,
    batches: Vec<Batch>,
    /// It waits for `gather`, so that it cannot get in the way of a stop.
    failure: Option<Error>,
}

impl FarEnd {
    fn port(&mut self) -> &mut dyn Port {
        match self {
            Self::Uart(host) => host,
            Self::Model(model) => &mut **model,
        }
    }
}

impl Tap {
    fn poll(&mut self, port: &mut dyn Port) -> Result<()> {
        self.last_poll = port.now();
        let batch = self.streams.poll(port)?;
        if batch.lost > 0 || !batch.samples.is_empty() {
            self.last_sample = port.now();
            self.count += batch.lost + batch.samples.len() as u64;
            self.batches.push(batch);
        }
        let silence = self.last_poll - self.last_sample;
        ensure!(silence < SILENT_SECONDS + 8.0 * self.longest_gap, "the source gives no samples");
        Ok(())
    }
}

impl Link {
    pub fn new(far_end: FarEnd) -> Self {
        Self { far_end, pace: None, tap: None, feed: None }
    }

    /// From now on, a simulation runs no faster than real time.
    pub fn keep_real_time(&mut self) {
        self.pace = Some((Instant::now(), self.now()));
    }

    pub fn model(&self) -> Option<&Model> {
        match &self.far_end {
            FarEnd::Model(model) => Some(model),
            FarEnd::Uart(_) => None,
        }
    }

    /// How many packets had to be sent again.
    pub fn repeats(&self) -> u64 {
        match &self.far_end {
            FarEnd::Uart(host) => host.repeats(),
            FarEnd::Model(_) => 0,
        }
    }

    /// Has the device send `count` words back, and returns how many packets were repeated.
    pub fn loop_back(&mut self, count: u32) -> Result<u64> {
        let before = self.repeats();
        let words: Vec<u32> = (0..count).map(|n| n.wrapping_mul(0x9e37_79b9)).collect();
        for words in words.chunks(2 * BATCH) {
            self.polled();
            let FarEnd::Uart(host) = &mut self.far_end else {
                anyhow::bail!("the models have no link to test; give --engine rtl");
            };
            host.loop_back(words)?;
        }
        Ok(self.repeats() - before)
    }

    /// Follows `streams`, whose frames have the channels of `buffer`.
    pub fn follow(&mut self, streams: Streams, buffer: &Buffer, rate_hz: f64) {
        let (channels, now) = (buffer.channels(), self.now());
        self.tap = Some(Tap {
            streams,
            channels,
            longest_gap: buffer.capacity() as f64 / channels as f64 / rate_hz / 8.0,
            last_poll: now,
            last_sample: now,
            count: 0,
            batches: Vec::new(),
            failure: None,
        });
    }

    /// Returns what had yet to be gathered.
    pub fn unfollow(&mut self) -> Vec<Batch> {
        self.tap.take().map(|tap| tap.batches).unwrap_or_default()
    }

    /// Waits a moment, and returns all that has come since the last call.
    pub fn gather(&mut self) -> Result<Vec<Batch>> {
        let due = self.tap.as_ref().map(|tap| tap.last_poll + PAUSE_SECONDS.min(tap.longest_gap));
        let pause = due.context("no stream is being followed")? - self.now();
        self.far_end.port().wait(pause.max(0.0))?;
        self.poll(0.0);
        let tap = self.tap.as_mut().expect("it was there above");
        match tap.failure.take_if(|_| tap.batches.is_empty()) {
            Some(failure) => Err(failure),
            None => Ok(std::mem::take(&mut tap.batches)),
        }
    }

    /// Once a whole frame has come: the number of the stream's first sample, and its channels.
    pub fn origin(&self) -> Option<(u32, usize)> {
        let tap = self.tap.as_ref().filter(|tap| tap.count >= tap.channels as u64)?;
        Some((tap.streams.position().wrapping_sub(tap.count as u32), tap.channels))
    }

    /// Polls if that share of the longest gap has passed.
    fn poll(&mut self, share: f64) {
        let port = self.far_end.port();
        if let Some(tap) = self.tap.as_mut().filter(|tap| tap.failure.is_none())
            && port.now() >= tap.last_poll + share * tap.longest_gap
        {
            tap.failure = tap.poll(port).err();
        }
        let Some((moment, seconds)) = &mut self.pace else { return };
        let lead = port.now() - *seconds - moment.elapsed().as_secs_f64();
        if lead > LEAD_SECONDS {
            std::thread::sleep(Duration::from_secs_f64(lead));
        }
        *seconds += (lead + CATCH_UP_SECONDS).min(0.0);
    }

    fn polled(&mut self) -> &mut dyn Port {
        self.poll(1.0);
        let port = self.far_end.port();
        if let Some(feed) = self.feed.as_mut().filter(|feed| port.now() > feed.last + feed.interval)
        {
            feed.last = port.now();
            // If the link has failed, so will the access that follows.
            _ = port.write(feed.address, 1);
        }
        port
    }
}

impl Bus for Link {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.polled().access(request)
    }
}

impl Port for Link {
    fn wait(&mut self, mut seconds: f64) -> Result<()> {
        let most = self.tap.as_ref().map_or(f64::INFINITY, |tap| tap.longest_gap);
        while seconds > 0.0 {
            self.polled().wait(seconds.min(most))?;
            seconds -= most;
        }
        Ok(())
    }

    fn now(&self) -> f64 {
        match &self.far_end {
            FarEnd::Uart(host) => host.now(),
            FarEnd::Model(model) => model.now(),
        }
    }

    fn write_all(&mut self, writes: &Writes) -> Result<()> {
        let most = self.tap.as_ref().map_or(usize::MAX, |_| BATCH);
        writes.0.chunks(most).try_for_each(|some| self.polled().write_all(&Writes(some.into())))
    }

    fn read_all(&mut self, addresses: &[u32]) -> Result<Vec<u32>> {
        let words = addresses.chunks(BATCH).map(|some| self.polled().read_all(some));
        Ok(words.collect::<Result<Vec<_>>>()?.concat())
    }

    fn exchange(&mut self, buffer: &Buffer, feed: &[u32], from: u32) -> Result<(Vec<u32>, u32)> {
        self.far_end.port().exchange(buffer, feed, from)
    }
}
