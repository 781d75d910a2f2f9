//! One module for each command: its arguments, and a function `run`.

mod bench;
mod calibrate;
mod closed_loop;
mod completions;
mod demo;
pub mod device;
pub mod generate;
mod gui;
mod info;
mod init;
mod presets;
pub mod run;
mod schema;
mod stim;
mod synth;
mod tools;
mod verify;

#[derive(clap::Subcommand)]
pub enum Command {
    Demo(demo::Args),
    Presets(presets::Args),
    Init(init::Args),
    Generate(generate::Args),
    Run(run::Args),
    Loop(closed_loop::Args),
    Info(info::Args),
    Verify(verify::Args),
    Synth(synth::Args),
    Bench(bench::Args),
    Tools(tools::Args),
    Calibrate(calibrate::Args),
    Stim(stim::Args),
    Device(device::Args),
    Gui(gui::Args),
    Schema(schema::Args),
    Completions(completions::Args),
}

impl Command {
    pub fn may_stimulate(&self) -> bool {
        match self {
            Self::Device(args) => args.may_stimulate(),
            other => matches!(other, Self::Gui(_)),
        }
    }

    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Presets(args) => presets::run(args),
            Self::Init(args) => init::run(args),
            Self::Generate(args) => generate::run(args),
            Self::Run(args) => run::run(args),
            Self::Loop(args) => closed_loop::run(args),
            Self::Info(args) => info::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Synth(args) => synth::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Tools(args) => tools::run(args),
            Self::Calibrate(args) => calibrate::run(args),
            Self::Stim(args) => stim::run(args),
            Self::Device(args) => device::run(args),
            Self::Gui(args) => gui::run(args),
            Self::Schema(args) => schema::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}
