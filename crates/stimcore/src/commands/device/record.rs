//! `stimcore device record`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use stimcore_cores::link::{Port, Streams};
use stimcore_cores::soc::{Driver, Params, Source, Stage};
use stimcore_cores::stim::program::Compiled;
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::{Bus, Request, Writes};
use stimcore_signals::output;

use super::channels::ChannelArgs;
use super::events::EventLog;
use super::spool::{OutputArgs, Scale, Spool};
use super::stimulation::{Interrupt, Running};
use super::{Board, Loaded, check_seconds, chips, hertz, say};
use crate::progress;

/// The longest pause between polls, which lets samples gather.
const PAUSE_SECONDS: f64 = 0.002;
/// A source that gives nothing for this long, and for the time of its buffer, has stopped.
const SILENT_SECONDS: f64 = 2.0;
/// The time between two looks at a front-end chip's link.
const LINK_SECONDS: f64 = 0.01;
/// Accesses that are made together between two polls: about a packet of them.
const BATCH: usize = 40;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: OutputArgs,
    /// Also list the detector's decisions and the delivered pulses, in a .csv file
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// The length of the recording. Ctrl-C ends it sooner
    #[arg(long, value_name = "S", default_value_t = 1.0, allow_negative_numbers = true)]
    seconds: f64,
    /// Where samples come from [default: the source that is on, or else the pins]
    #[arg(long)]
    source: Option<SourceName>,
    #[command(flatten)]
    channels: ChannelArgs,
    /// Give one frame for every N: 1, 2, 4 and so on [default: as the device is set]
    #[arg(long, value_name = "N")]
    decimate: Option<u32>,
}

impl Args {
    /// The files that it writes.
    pub fn paths(&self) -> Vec<&Path> {
        self.output.paths().into_iter().chain(self.events.as_deref()).collect()
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SourceName {
    /// The converter
    Pins,
    /// The built-in test signal, with the stimulator's artifacts
    Artifact,
}

pub fn run(board: &mut Board, args: &Args, loaded: &Loaded, inputs: &[&Path]) -> Result<()> {
    check_seconds(args.seconds)?;
    output::check_all(&args.paths(), inputs)?;
    args.events.as_deref().map(|path| EventLog::check(&board.params, path)).transpose()?;
    let before = board.driver().source()?;
    let source = match args.source {
        Some(SourceName::Artifact) => Source::Artifact,
        None if before != Source::Off => before,
        _ => Source::Pins,
    };
    let chosen = args.channels.chosen(&board.params)?;
    let held = board.params.buffer().held(&chosen);
    let rate_hz = match args.decimate {
        Some(ratio) => {
            board.params.check_ratio(ratio).context("--decimate")?;
            board.params.rate_hz() / f64::from(ratio)
        }
        None => board.driver().output_rate_hz(Stage::Nlc)?,
    };
    board.params.check_stream(&chosen, rate_hz)?;
    let scale = Scale::of(board, loaded);
    let mut spool = Spool::new(&args.output, (&held, &chosen), rate_hz, scale, inputs)?;
    let frames = (args.seconds * rate_hz).round().max(1.0) as u64;
    chips::check_link(board)?;
    if loaded.program.is_some() {
        Running::check_faults(board)?;
    }
    args.decimate.map(|ratio| board.driver().decimate(ratio)).transpose()?;
    board.driver().take_overruns()?;

    let interrupt = Interrupt::watch()?;
    let mut log = EventLog::open(&board.params, &mut board.host)?;
    let streams = board.driver().record_channels(source, &chosen)?;
    say(&format!("recording from {} at {}", source.keyword(), hertz(rate_hz)));
    let mut waiting = loaded.program.as_ref();
    let Board { params, host, .. } = board;
    let longest_gap = params.buffer().capacity() as f64 / held.len() as f64 / rate_hz / 8.0;
    let (last_poll, last_sample) = (host.now(), host.now());
    let link = Link { looked_at: last_poll, sound_frames: 0, is_lost: false };
    let mut recorder = Recorder {
        port: host,
        streams,
        spool: &mut spool,
        longest_gap,
        last_poll,
        last_sample,
        link,
    };
    let mut ended = recorder.run(params, frames, &mut waiting, &mut log, &interrupt);
    ended = ended.and(recorder.look_at_link(params));
    let frames =
        if recorder.link.is_lost { frames.min(recorder.link.sound_frames) } else { frames };
    if loaded.program.is_some() {
        ended = ended.and(Running::end(board));
    }
    // What was recorded is kept, whatever went wrong.
    let lost = spool.lost();
    ended = ended.and(log.as_mut().map_or(Ok(()), |log| log.drain(&mut board.host)));
    let events = log.map(|log| log.place(spool.frames().min(frames))).unwrap_or_default();
    spool.info.events = events.annotations();
    if board.params.front_end().is_some() && !spool.clipped(frames).is_empty() {
        let channels = spool.clipped(frames).join(", ");
        eprintln!("warning: these channels clipped, in the samples that --flags marks: {channels}");
    }
    let written = spool.finish(frames);
    ended.and(written.and_then(|()| events.report(args.events.as_deref(), rate_hz, inputs)))?;
    let skipped = board.driver().take_overruns()?;
    ensure!(
        lost == 0,
        "the buffer overflowed: {lost} samples were lost, and are missing (NaN) in the file; \
         decimate more, or build the design with more buffer_samples"
    );
    ensure!(
        events.lost() == 0,
        "the log overflowed: {} events were lost, where the files say so; record fewer channels \
         or decimate more, to leave the link time for them",
        events.lost()
    );
    ensure!(
        skipped == 0,
        "the chain was held up, and at least {skipped} frames were never sampled"
    );
    ensure!(
        waiting.is_none() || interrupt.came(),
        "the program did not run, since the canceller was still training; raise --seconds"
    );
    Ok(())
}

/// A port that keeps emptying the buffer while it is used for something else. Over USB, the few
/// accesses that start a program would otherwise outlast a small buffer.
struct Recorder<'a, 's> {
    port: &'a mut dyn Port,
    streams: Streams,
    spool: &'a mut Spool<'s>,
    longest_gap: f64,
    last_poll: f64,
    last_sample: f64,
    link: Link,
}

/// What is known of the link to a front-end chip. Frames stop while that is lost and may start
/// again, so only those from before the last good look are sure to be in their places.
struct Link {
    looked_at: f64,
    sound_frames: u64,
    is_lost: bool,
}

impl Recorder<'_, '_> {
    /// `waiting` holds the program to start once the canceller has trained on a quiet signal.
    fn run(
        &mut self,
        params: &Params,
        frames: u64,
        waiting: &mut Option<&Compiled>,
        log: &mut Option<EventLog>,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let (bar, mut running) = (progress::bar("recording", frames), None::<Running>);
        while self.spool.frames() < frames && !interrupt.came() {
            if let Some(running) = &mut running {
                running.look_after(params, self)?;
            }
            // Until frames have come out, the canceller's status is of the time before.
            if let Some(program) = waiting.filter(|_| self.spool.frames() > 1)
                && !Driver::new(params, self).is_training()?
            {
                let mask = program.engine_mask();
                running = Some(bar.suspend(|| Running::begin(params, self, mask, Some(program)))?);
                *waiting = None;
            }
            let pause = self.last_poll + PAUSE_SECONDS.min(self.longest_gap) - self.now();
            self.wait(pause.max(0.0))?;
            self.poll()?;
            if self.now() > self.link.looked_at + LINK_SECONDS {
                self.look_at_link(params)?;
            }
            if let Some(log) = log.as_mut().filter(|_| self.spool.frames() > 0) {
                let first = self.streams.position().wrapping_sub(self.spool.samples() as u32);
                let origin = (first, self.spool.channels);
                log.poll(params, self, origin)?;
            }
            bar.set_position(self.spool.frames());
        }
        running.filter(|_| !interrupt.came()).map_or(Ok(()), |run| run.check_loop(params, self))
    }

    fn look_at_link(&mut self, params: &Params) -> Result<()> {
        let frames = self.spool.frames();
        let faults = chips::link_faults(params, self)?;
        self.link.is_lost = !faults.is_empty();
        ensure!(!self.link.is_lost, "the recording ends early.{}", chips::explain(&faults));
        (self.link.looked_at, self.link.sound_frames) = (self.now(), frames);
        Ok(())
    }

    /// The port, once any poll that is due has been made.
    fn polled(&mut self) -> Result<&mut dyn Port> {
        if self.now() > self.last_poll + self.longest_gap {
            self.poll()?;
        }
        Ok(self.port)
    }

    fn poll(&mut self) -> Result<()> {
        self.last_poll = self.now();
        let batch = self.streams.poll(self.port)?;
        if batch.lost > 0 || !batch.samples.is_empty() {
            self.last_sample = self.now();
        }
        let silence = self.last_poll - self.last_sample;
        ensure!(silence < SILENT_SECONDS + 8.0 * self.longest_gap, "the source gives no samples");
        self.spool.push(batch.lost, &batch.samples)
    }
}

impl Bus for Recorder<'_, '_> {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.polled()?.access(request)
    }
}

impl Port for Recorder<'_, '_> {
    fn wait(&mut self, seconds: f64) -> Result<()> {
        self.port.wait(seconds)
    }

    fn now(&self) -> f64 {
        self.port.now()
    }

    fn write_all(&mut self, writes: &Writes) -> Result<()> {
        writes.0.chunks(BATCH).try_for_each(|some| self.polled()?.write_all(&Writes(some.into())))
    }

    fn read_all(&mut self, addresses: &[u32]) -> Result<Vec<u32>> {
        let words = addresses.chunks(BATCH).map(|some| self.polled()?.read_all(some));
        Ok(words.collect::<Result<Vec<_>>>()?.concat())
    }
}
