//! The channels that a user asks for.

use anyhow::{Context, Result, ensure};
use stimcore_cores::soc::Params;

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
pub struct ChannelArgs {
    /// Only these channels, from 0, as in `3` or `0-3,8`; may be repeated [default: all]
    #[arg(long, value_name = "C", value_delimiter = ',', allow_hyphen_values = true)]
    channel: Vec<String>,
}

impl ChannelArgs {
    /// In the order given.
    pub fn chosen(&self, params: &Params) -> Result<Vec<usize>> {
        if self.channel.is_empty() {
            return Ok((0..params.channels()).collect());
        }
        let mut chosen = Vec::new();
        for text in &self.channel {
            for channel in range(text, params).context("--channel")? {
                ensure!(!chosen.contains(&channel), "--channel names channel {channel} twice");
                chosen.push(channel);
            }
        }
        Ok(chosen)
    }
}

/// The channels of `3` or of `0-3`.
pub fn range(text: &str, params: &Params) -> Result<std::ops::RangeInclusive<usize>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let ends = first.trim().parse().ok().zip(last.trim().parse().ok());
    let (first, last) = (ends.filter(|(first, last)| first <= last)).with_context(|| {
        format!("{text:?} is neither a channel, as in 3, nor a range, as in 0-3")
    })?;
    params.buffer().check_channels(&[last])?;
    Ok(first..=last)
}
