//! A serial port to the device.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serialport::{ClearBuffer, SerialPort};
use stimcore_cores::link::Transport;

/// A USB adapter holds a short reply back for 16 ms.
const USB_LATENCY: f64 = 0.03;
/// The bits of the longest request, which may still be on their way when `send` returns.
const REQUEST_BITS: f64 = 5300.0;
const SEND_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Serial {
    port: Box<dyn SerialPort>,
    baud: u32,
    opened: Instant,
}

impl Serial {
    pub fn open(path: &str, baud: u32) -> Result<Self> {
        let advice = "check its name, that you may use it, and that no other program has it open";
        let port = serialport::new(path, baud).open();
        let port =
            port.map_err(|error| anyhow::anyhow!("cannot open {path}: {error}; {advice}"))?;
        port.clear(ClearBuffer::Input).with_context(|| format!("cannot use {path}"))?;
        Ok(Self { port, baud, opened: Instant::now() })
    }
}

impl Transport for Serial {
    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.port.set_timeout(SEND_TIMEOUT)?;
        self.port.write_all(bytes).context("cannot write to the serial port")
    }

    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>> {
        self.port.set_timeout(Duration::from_secs_f64(timeout))?;
        let mut bytes = [0; 4096];
        loop {
            match self.port.read(&mut bytes) {
                Ok(0) => bail!("the serial port has closed"),
                Ok(count) => return Ok(bytes[..count].to_vec()),
                Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(Vec::new()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error).context("cannot read from the serial port"),
            }
        }
    }

    fn latency(&self) -> f64 {
        USB_LATENCY + REQUEST_BITS / f64::from(self.baud)
    }

    fn wait(&mut self, seconds: f64) -> Result<()> {
        std::thread::sleep(Duration::from_secs_f64(seconds));
        Ok(())
    }

    fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }
}
