//! The host's side of the two streams of samples.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::registers::{Bus, Writes};

use super::Buffer;
use super::protocol::EMPTY_BIT;
use super::registers::{
    CAPTURE, CAPTURED, CURSOR, FEED, FIRST_BIT, SKIP, SKIP_BITS, TURN, fed_word,
};
use crate::flags;

/// A bus with a clock. A link that can do several accesses at once replaces the other methods.
pub trait Port: Bus {
    /// Lets this many seconds pass for the far end.
    fn wait(&mut self, seconds: f64) -> Result<()>;

    /// The far end's time in seconds, since some fixed moment.
    fn now(&self) -> f64;

    /// Makes these writes in order.
    fn write_all(&mut self, writes: &Writes) -> Result<()> {
        writes.0.iter().try_for_each(|&(address, word)| self.write(address, word))
    }

    /// Reads these addresses in order. A read may be made twice, so none may change anything.
    fn read_all(&mut self, addresses: &[u32]) -> Result<Vec<u32>> {
        addresses.iter().map(|&address| self.read(address)).collect()
    }

    /// Writes `feed`, reads the words of `capture` from sample number `from` on, and then reads
    /// `captured`. [`Streams`] makes sense of them.
    fn exchange(&mut self, buffer: &Buffer, feed: &[u32], from: u32) -> Result<(Vec<u32>, u32)> {
        feed.iter().try_for_each(|&word| self.write(FEED, word))?;
        self.write(CURSOR, from)?;
        let mut words = Vec::new();
        while words.len() < buffer.most_drained() {
            match self.read(CAPTURE)? {
                word if word >> EMPTY_BIT == 0 => words.push(word),
                _ => break,
            }
        }
        Ok((words, self.read(CAPTURED)?))
    }
}

impl Buffer {
    /// Fails unless these are some of its channels.
    pub fn check_channels(&self, chosen: &[usize]) -> Result<()> {
        let highest = *chosen.iter().max().context("choose at least one channel")?;
        let last = self.channels - 1;
        ensure!(highest <= last, "there is no channel {highest}, only 0 to {last}");
        Ok(())
    }

    /// Samples read in one exchange. CRC-32 finds any three wrong bits in a reply of this size.
    pub(super) fn most_drained(&self) -> usize {
        self.depth.min(2048)
    }

    /// Samples fed in one exchange: they must fit a request, and what they push out the buffer.
    fn most_fed(&self) -> usize {
        (self.depth / 4).min(72)
    }
}

/// The next stretch of a stream, which began with a frame. It may end within a frame.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// Samples that were overwritten before they were read. They came before `samples`.
    pub lost: u64,
    /// Codes with their flags.
    pub samples: Vec<(i64, u8)>,
}

/// Follows the samples of one device.
#[derive(Clone, Debug)]
pub struct Streams {
    buffer: Buffer,
    /// The number of the next sample to read, and how many more were waiting at the last look.
    position: u32,
    backlog: u32,
    /// The channel of that sample, once a frame has been seen to begin.
    channel: Option<usize>,
    /// What came before that.
    early: Batch,
}

impl Streams {
    /// Starts from the next whole frame to be captured.
    pub fn open(port: &mut dyn Port, buffer: Buffer) -> Result<Self> {
        Self::open_channels(port, buffer, &Vec::from_iter(0..buffer.channels))
    }

    /// The same, with frames of only the channels that the buffer [holds](Buffer::held) for these.
    pub fn open_channels(port: &mut dyn Port, buffer: Buffer, chosen: &[usize]) -> Result<Self> {
        buffer.check_channels(chosen)?;
        if buffer.has_mask {
            let mut words = vec![u32::MAX; buffer.channels.div_ceil(SKIP_BITS)];
            chosen.iter().for_each(|n| words[n / SKIP_BITS] &= !(1 << (n % SKIP_BITS)));
            port.write_all(&Writes((SKIP..).zip(words).collect()))?;
        }
        let (buffer, position) = (buffer.holding(chosen), port.read(CAPTURED)?);
        Ok(Self { buffer, position, backlog: 0, channel: None, early: Batch::default() })
    }

    /// Ends a frame that an earlier host left half fed, with zeros that are flagged as held.
    pub fn finish_frame(port: &mut dyn Port, buffer: Buffer) -> Result<()> {
        let missing =
            (buffer.channels - port.read(TURN)? as usize % buffer.channels) % buffer.channels;
        port.write_all(&Writes(vec![(FEED, flags::HELD.into()); missing]))
    }

    /// The number, in the count `captured`, of the next sample to be read.
    pub fn position(&self) -> u32 {
        self.position
    }

    /// Whatever has come since the last call.
    pub fn poll(&mut self, port: &mut dyn Port) -> Result<Batch> {
        self.exchange(port, &[])
    }

    /// Feeds codes with their flags, and returns what has come out so far. Fails if any is lost.
    pub fn feed(&mut self, port: &mut dyn Port, samples: &[(i64, u8)]) -> Result<Vec<(i64, u8)>> {
        let mut out = Vec::new();
        for samples in samples.chunks(self.buffer.most_fed()) {
            let words: Vec<u32> = samples.iter().copied().map(fed_word).collect();
            out.extend(self.exchange(port, &words)?.whole()?);
        }
        Ok(out)
    }

    /// The rest of a stream that has stopped. Fails if any is lost.
    pub fn drain(&mut self, port: &mut dyn Port) -> Result<Vec<(i64, u8)>> {
        let mut out = self.poll(port)?.whole()?;
        while self.backlog > 0 {
            out.extend(self.poll(port)?.whole()?);
        }
        Ok(out)
    }

    fn exchange(&mut self, port: &mut dyn Port, feed: &[u32]) -> Result<Batch> {
        let (words, count) = port.exchange(&self.buffer, feed, self.position)?;
        let behind = count.wrapping_sub(self.position) as usize;
        ensure!(
            behind < 1 << 31 && words.len() <= behind,
            "the count of samples went backwards; the board has been reset"
        );
        // A sample is good if it was still there after all had been read.
        let overwritten = behind.saturating_sub(self.buffer.capacity());
        let (lost, words) = match words.get(overwritten..) {
            Some(good) => (overwritten, good),
            None => (behind - self.buffer.depth / 2, &[][..]),
        };
        self.backlog = (behind - lost - words.len()) as u32;
        self.position = count.wrapping_sub(self.backlog);
        self.align(lost, words)
    }

    fn align(&mut self, lost: usize, words: &[u32]) -> Result<Batch> {
        let channels = self.buffer.channels;
        let is_first = |word: &u32| word >> FIRST_BIT & 1 == 1;
        let sample = |&word: &u32| self.buffer.decode(word);
        let mut batch = Batch { lost: lost as u64, samples: words.iter().map(sample).collect() };
        let start = match (self.channel, words.iter().position(is_first)) {
            (Some(channel), _) => (channel + lost) % channels,
            (None, first) => {
                self.early.append(batch);
                let Some(first) = first else { return Ok(Batch::default()) };
                batch = std::mem::take(&mut self.early);
                let before = batch.lost + (batch.samples.len() - words.len() + first) as u64;
                batch.skip(before % channels as u64);
                (channels - first % channels) % channels
            }
        };
        let in_step =
            |(n, word): (usize, _)| is_first(word) == (start + n).is_multiple_of(channels);
        ensure!(words.iter().enumerate().all(in_step), "a frame of the wrong length was captured");
        self.channel = Some((start + words.len()) % channels);
        Ok(batch)
    }
}

impl Batch {
    fn whole(self) -> Result<Vec<(i64, u8)>> {
        ensure!(self.lost == 0, "the buffer overflowed, and {} samples were lost", self.lost);
        Ok(self.samples)
    }

    /// Less than a frame between two losses is counted as lost too.
    fn append(&mut self, later: Batch) {
        if later.lost > 0 {
            self.lost += std::mem::take(&mut self.samples).len() as u64 + later.lost;
        }
        self.samples.extend(later.samples);
    }

    fn skip(&mut self, count: u64) {
        self.samples.drain(..count.saturating_sub(self.lost) as usize);
        self.lost = self.lost.saturating_sub(count);
    }
}
