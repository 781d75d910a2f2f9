//! `stimcore device record`

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use stimcore_cores::link::Port;
use stimcore_cores::stim::program::{Compiled, Figure};
use stimcore_hdl::Enumeration;
use stimcore_signals::output;

use super::events::EventLog;
use super::spool::{OutputArgs, Scale, Spool};
use super::stimulation::{Interrupt, Running};
use super::view::ViewArgs;
use super::{Board, Loaded, check_seconds, chips, hertz, say};
use crate::progress;

/// The time between two looks at a front-end chip's link.
const LINK_SECONDS: f64 = 0.01;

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
    #[command(flatten)]
    view: ViewArgs,
}

impl Args {
    /// The files that it writes.
    pub fn paths(&self) -> Vec<&Path> {
        self.output.paths().into_iter().chain(self.events.as_deref()).collect()
    }
}

pub fn run(board: &mut Board, args: &Args, loaded: &Loaded, inputs: &[&Path]) -> Result<()> {
    check_seconds(args.seconds)?;
    output::check_all(&args.paths(), inputs)?;
    args.events.as_deref().map(|path| EventLog::check(&board.params, path)).transpose()?;
    let mut view = args.view.check(board)?;
    let (rate_hz, scale) = (view.rate_hz, Scale::of(board, loaded));
    let mut spool = Spool::new(&args.output, (&view.held, &view.chosen), rate_hz, scale, inputs)?;
    let frames = (args.seconds * rate_hz).round().max(1.0) as u64;
    chips::check_link(board)?;
    chips::warn_of_settings(board);
    if loaded.program.is_some() {
        Running::check_faults(board)?;
    }

    let interrupt = Interrupt::watch()?;
    let mut log = EventLog::open(&board.params, &mut board.host)?;
    view.open(board)?;
    say(&format!("recording from {} at {}", view.source.keyword(), hertz(rate_hz)));
    let mut waiting = loaded.program.as_ref();
    let link = ChipLink { looked_at: board.host.now(), sound_frames: 0, is_lost: false };
    let mut recorder = Recorder { board, spool: &mut spool, link };
    let mut ended = recorder.run(frames, &mut waiting, &mut log, &interrupt);
    ended = ended.and(recorder.keep_rest()).and(recorder.look_at_link());
    let frames =
        if recorder.link.is_lost { frames.min(recorder.link.sound_frames) } else { frames };
    if let Some(program) = &loaded.program {
        note_unfinished(board, program);
        ended = ended.and(Running::end(board));
    }
    // What was recorded is kept, whatever went wrong.
    let lost = spool.lost();
    ended = ended.and(log.as_mut().map_or(Ok(()), |log| log.drain(&mut board.host)));
    let events = log.map(|mut log| log.take(spool.frames().min(frames) as f64));
    let events = events.unwrap_or_default();
    spool.info.events = events.annotations();
    spool.warns = board.params.front_end().is_some();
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

/// Says so if a train with a count is still running. Whatever fails here, it must be stopped next.
fn note_unfinished(board: &mut Board, program: &Compiled) {
    let is_count = |figure: &&Figure| ["pulses", "bursts"].contains(&figure.key.as_str());
    let counted = program.engines().iter().filter(|part| {
        part.figures.iter().filter(is_count).filter(|figure| figure.delivered > 0.0).count() == 2
    });
    let mask = counted.fold(0, |mask, part| mask | 1 << part.engine);
    if mask != 0 && board.driver().stimulator().status().is_ok_and(|now| now.running & mask != 0) {
        eprintln!(
            "note: the recording ended before the program did; raise --seconds for all of it"
        );
    }
}

struct Recorder<'a> {
    board: &'a mut Board,
    spool: &'a mut Spool,
    link: ChipLink,
}

/// What is known of the link to a front-end chip. Frames stop while that is lost and may start
/// again, so only those from before the last good look are sure to be in their places.
struct ChipLink {
    looked_at: f64,
    sound_frames: u64,
    is_lost: bool,
}

impl Recorder<'_> {
    /// `waiting` holds the program to start once the canceller has trained on a quiet signal.
    fn run(
        &mut self,
        frames: u64,
        waiting: &mut Option<&Compiled>,
        log: &mut Option<EventLog>,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let (bar, mut running) = (progress::bar("recording", frames), None::<Running>);
        while self.spool.frames() < frames && !interrupt.came() {
            let board = &mut *self.board;
            if let Some(running) = &mut running {
                running.look_after(&board.params, &mut board.host)?;
            }
            // Until frames have come out, the canceller's status is of the time before.
            if let Some(program) = waiting.filter(|_| self.spool.frames() > 1)
                && !board.driver().is_training()?
            {
                let (params, port, mask) = (&board.params, &mut board.host, program.engine_mask());
                running = Some(bar.suspend(|| Running::begin(params, port, mask, Some(program)))?);
                *waiting = None;
            }
            for batch in board.host.gather()? {
                self.spool.push(batch.lost, &batch.samples)?;
            }
            if board.host.now() > self.link.looked_at + LINK_SECONDS {
                self.look_at_link()?;
            }
            log.as_mut().map(|log| log.poll(self.board)).transpose()?;
            bar.set_position(self.spool.frames());
        }
        let Board { params, host, .. } = self.board;
        running.filter(|_| !interrupt.came()).map_or(Ok(()), |run| run.check_steering(params, host))
    }

    fn keep_rest(&mut self) -> Result<()> {
        let rest = self.board.host.unfollow();
        rest.iter().try_for_each(|batch| self.spool.push(batch.lost, &batch.samples))
    }

    fn look_at_link(&mut self) -> Result<()> {
        let (frames, Board { params, host, .. }) = (self.spool.frames(), &mut *self.board);
        let faults = chips::link_faults(params, host)?;
        self.link.is_lost = !faults.is_empty();
        ensure!(!self.link.is_lost, "the recording ends early.{}", chips::explain(&faults));
        (self.link.looked_at, self.link.sound_frames) = (host.now(), frames);
        Ok(())
    }
}
