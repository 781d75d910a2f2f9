//! Progress on the terminal. Nothing is drawn when standard error is a file or a pipe.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar for `total` steps of work. It clears itself when dropped.
pub fn bar(label: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), label, "{msg} [{bar:30}] {percent}%, {eta} left")
}

/// A spinner for work of unknown length. It clears itself when dropped.
pub fn spinner(label: &str) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), label, "{spinner} {msg} ({elapsed})");
    spinner.enable_steady_tick(Duration::from_millis(120));
    spinner
}

fn styled(bar: ProgressBar, label: &str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    bar.with_style(style.progress_chars("=> "))
        .with_message(label.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
