//! Whether the host's port can carry the samples.

use anyhow::{Result, bail};

use super::Params;
use super::params::{HostPort, Pins};
use crate::decimator;
use crate::link::Buffer;
use crate::spi::protocol::{LEAST_HALF_PERIOD, TRANSFER_BYTES};

impl Params {
    /// Fails unless the port carries the `chosen` channels at `rate_hz` frames a second.
    pub fn check_stream(&self, chosen: &[usize], rate_hz: f64) -> Result<()> {
        self.buffer.check_channels(chosen)?;
        let held = self.buffer.holding(chosen);
        let Some(shortfall) = self.shortfall(&held, rate_hz) else { return Ok(()) };
        let fits = |buffer: &Buffer, rate_hz| self.shortfall(buffer, rate_hz).is_none();
        let mut ratios = (0..=self.ratios().1.ilog2()).map(|log2| 1 << log2);
        let ratio = ratios.find(|&ratio| fits(&held, self.rate_hz() / f64::from(ratio)));
        let fewer =
            (1..held.channels).rfind(|&channels| fits(&Buffer { channels, ..held }, rate_hz));
        let cures = [
            ratio.map(|ratio| format!("decimate more (by {ratio})")),
            fewer.map(|channels| match held.has_mask {
                true => format!("choose at most {channels} of the channels"),
                false => format!("set the design's channel_mask and choose at most {channels}"),
            }),
            Some(match self.host {
                HostPort::Uart(_) => "build the design with a higher baud".into(),
                _ => "build the design with another host".into(),
            }),
        ];
        bail!("{shortfall}; {}", cures.into_iter().flatten().collect::<Vec<_>>().join(", or "))
    }

    /// For a design that is to be built. Returns a warning if its host must first thin the stream.
    ///
    /// It fails if samples have no other way out, and no setting lets the port carry them. A board
    /// with a UART and a serial converter is let through with the warning, since it can replay.
    pub fn check_port(&self) -> Result<Option<String>> {
        let (at_reset, most) = self.ratios();
        let all = Vec::from_iter(0..self.channels());
        let usual = self.check_stream(&all, self.rate_hz() / f64::from(at_reset));
        let Some(error) = usual.err().filter(|_| self.pins != Pins::Parallel) else {
            return Ok(None);
        };
        let can_replay = self.pins == Pins::Board && self.uart().is_ok();
        match self.shortfall(&self.buffer.holding(&[0]), self.rate_hz() / f64::from(most)) {
            Some(shortfall) if !can_replay => bail!(
                "no setting lets the host have this design's samples: {shortfall}; lower channels \
                 or rate_hz, set decimator or channel_mask to true, or choose another host"
            ),
            _ => Ok(Some(format!("it cannot be recorded as it comes out of reset: {error}"))),
        }
    }

    /// Fails unless it can give one frame for every `ratio`.
    pub fn check_ratio(&self, ratio: u32) -> Result<()> {
        match self.ratios().1 {
            most if ratio.is_power_of_two() && ratio <= most => Ok(()),
            1 => bail!("this design cannot decimate; set its decimator to true"),
            most => bail!("this design decimates by a power of two from 1 to {most}, not {ratio}"),
        }
    }

    /// The decimator's ratio after reset, and its highest.
    fn ratios(&self) -> (u32, u32) {
        self.chain.params().map_or((1, 1), decimator::Params::ratios)
    }

    /// What the port carries, in words, if that is too little. A parallel bus always keeps up.
    fn shortfall(&self, buffer: &Buffer, rate_hz: f64) -> Option<String> {
        let (port, most_hz) = match self.host {
            HostPort::Uart(uart) => (format!("{} baud", uart.baud()), uart.most_rate_hz(buffer)),
            HostPort::Spi(_) => {
                let cycles = 16 * TRANSFER_BYTES * LEAST_HALF_PERIOD as usize;
                let port = format!("SPI at a clock_hz of {}", self.clock_hz);
                (port, self.clock_hz / (cycles * buffer.channels) as f64)
            }
            _ => return None,
        };
        let (channels, most_hz) = (buffer.channels, most_hz.floor());
        (rate_hz > most_hz).then(|| {
            let rate_hz = (rate_hz * 100.0).ceil() / 100.0;
            format!(
                "{port} carries {channels} channels at up to {most_hz} samples a second, not \
                 {rate_hz}"
            )
        })
    }
}
