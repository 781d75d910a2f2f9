//! Which samples a host asks for: their source, their channels and their rate.

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use stimcore_cores::soc::{Source, Stage};

use super::channels::ChannelArgs;
use super::{Board, Loaded};

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
pub struct ViewArgs {
    /// Where samples come from [default: the source that is on, or else the pins]
    #[arg(long)]
    source: Option<SourceName>,
    #[command(flatten)]
    channels: ChannelArgs,
    /// Give one frame for every N: 1, 2, 4 and so on [default: as the device is set]
    #[arg(long, value_name = "N")]
    decimate: Option<u32>,
}

#[derive(Clone, Copy, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum SourceName {
    /// The converter
    Pins,
    /// The built-in test signal, with the stimulator's artifacts
    Artifact,
}

/// A stream that the link can carry.
#[derive(Clone, PartialEq)]
pub struct View {
    pub source: Source,
    /// In the order in which they were asked for.
    pub chosen: Vec<usize>,
    /// The channels in a frame on the link.
    pub held: Vec<usize>,
    pub rate_hz: f64,
    decimate: Option<u32>,
}

impl ViewArgs {
    pub fn check(&self, board: &mut Board) -> Result<View> {
        View::check(board, self.source, self.channels.chosen(&board.params)?, self.decimate)
    }

    /// With defaults that leave something to see: the models at the highest rate that the link
    /// carries, and the artifact source for RTL that has nothing on its pins.
    pub fn for_watching(&self, board: &mut Board, loaded: &Loaded) -> Result<View> {
        let (params, is_model) = (&board.params, board.host.model().is_some());
        let chosen = self.channels.chosen(params)?;
        let mut ratios =
            (0..u32::BITS).map(|log2| 1 << log2).filter(|&n| params.check_ratio(n).is_ok());
        let fits = |&ratio: &u32| {
            params.check_stream(&chosen, params.rate_hz() / f64::from(ratio)).is_ok()
        };
        let is_free = is_model && !loaded.sets_rate;
        let decimate = self.decimate.or(ratios.find(fits).filter(|_| is_free));
        let is_bare = board.is_simulated && !is_model && params.has_artifact_source();
        View::check(
            board,
            self.source.or(is_bare.then_some(SourceName::Artifact)),
            chosen,
            decimate,
        )
    }
}

impl View {
    /// Changes nothing. What is not given stays as the device has it.
    pub fn check(
        board: &mut Board,
        source: Option<SourceName>,
        chosen: Vec<usize>,
        decimate: Option<u32>,
    ) -> Result<Self> {
        let source = match (source, board.driver().source()?) {
            (Some(SourceName::Artifact), _) => Source::Artifact,
            (None, before) if before != Source::Off => before,
            _ => Source::Pins,
        };
        ensure!(
            source != Source::Artifact || board.host.model().is_none(),
            "the models have tissue on their pins, and no artifact source; for that give --engine rtl"
        );
        let rate_hz = match decimate {
            Some(ratio) => {
                board.params.check_ratio(ratio).context("--decimate")?;
                board.params.rate_hz() / f64::from(ratio)
            }
            None => board.driver().output_rate_hz(Stage::Nlc)?,
        };
        board.params.check_stream(&chosen, rate_hz)?;
        let twice = (0..chosen.len()).find(|&n| chosen[..n].contains(&chosen[n]));
        ensure!(twice.is_none(), "channel {} is chosen twice", chosen[twice.unwrap_or(0)]);
        Ok(Self { source, held: board.params.buffer().held(&chosen), chosen, rate_hz, decimate })
    }

    /// Sets the decimator, and has the board's link follow the stream.
    pub fn open(&mut self, board: &mut Board) -> Result<()> {
        board.host.unfollow();
        self.decimate.take().map(|ratio| board.driver().decimate(ratio)).transpose()?;
        board.driver().take_overruns()?;
        let streams = board.driver().record_channels(self.source, &self.chosen)?;
        board.host.follow(streams, &board.params.buffer().holding(&self.chosen), self.rate_hz);
        Ok(())
    }

    /// The place of each chosen channel in a frame on the link.
    pub fn places(&self) -> Vec<usize> {
        self.chosen.iter().map(|n| self.held.partition_point(|other| other < n)).collect()
    }
}
