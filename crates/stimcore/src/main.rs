//! The `stimcore` command.

fn main() -> std::process::ExitCode {
    stimcore::main(std::env::args_os()).into()
}
