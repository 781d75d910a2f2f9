//! `stimcore gui`

mod door;
mod page;
mod room;
mod socket;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use self::door::Door;
use self::room::Room;
use super::device::{Engine, Interrupt, Session, Target, ViewArgs};
use crate::loopback;
use crate::print::say;

/// Watch and control a system in a browser: on a board, or simulated
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  stimcore gui --sim soc-icebreaker\n  \
    stimcore gui --sim soc-rhs-ulx3s --program sim/loops/beta-gate.json\n  \
    stimcore gui --port /dev/ttyUSB1 --folder recordings --no-open")]
pub struct Args {
    /// Where the page is served, on this computer only. Port 0 is any that is free
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:0")]
    listen: String,
    /// Only print the page's address
    #[arg(long)]
    no_open: bool,
    /// Where recordings are written
    #[arg(long, value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> Result<()> {
    let Args { listen, no_open, folder, view, target } = args;
    ensure!(folder.is_dir(), "--folder: {} is not a folder; make it first", folder.display());
    let listener = loopback::listen(&listen)?;
    let (mut board, loaded) = target.open_live(Engine::Fixed)?;
    let view = view.for_watching(&mut board, &loaded)?;
    let interrupt = Interrupt::watch()?;
    let mut room = Room::new(Session::new(board, loaded, view, folder)?);
    let address = Door::open(listener, room.inbox())?;
    say(&format!("{address}\nKeep that address to yourself: it can start a current. Ctrl-C ends."));
    if !no_open && let Err(error) = open::that_detached(&address) {
        eprintln!("note: no browser could be opened ({error}); open the address yourself");
    }
    let mut run = || {
        while !interrupt.came() {
            room.step()?;
        }
        Ok(())
    };
    let ended = run();
    room.close(ended)
}
