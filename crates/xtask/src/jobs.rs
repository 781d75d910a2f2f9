//! Runs named checks on every core of the machine, and counts them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::{Result, anyhow, bail, ensure};

/// How long a job takes. The longest start first, so that no core is left idle at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Length {
    Short,
    Medium,
    Long,
    Longest,
}

/// One check. It returns a line on what it found.
pub struct Job {
    name: String,
    length: Length,
    check: Box<dyn FnOnce() -> Result<String> + Send>,
}

impl Job {
    pub fn new(
        name: impl Into<String>,
        length: Length,
        check: impl FnOnce() -> Result<String> + Send + 'static,
    ) -> Self {
        Self { name: name.into(), length, check: Box::new(check) }
    }

    fn passes(self) -> bool {
        let start = Instant::now();
        let result = catch_unwind(AssertUnwindSafe(self.check));
        let result = result.unwrap_or_else(|_| Err(anyhow!("it panicked")));
        let (passed, seconds) = (result.is_ok(), start.elapsed().as_secs_f64());
        let finding = result.unwrap_or_else(|error| format!("{error:#}").replace('\n', "\n    "));
        let verdict = if passed { "ok  " } else { "FAIL" };
        println!("{verdict} {seconds:5.1} s  {}: {finding}", self.name);
        passed
    }
}

/// Runs the jobs whose names hold every word of `filter`. Exits with a failure if one fails.
pub fn run(mut jobs: Vec<Job>, filter: &[String]) -> Result<()> {
    jobs.retain(|job| filter.iter().all(|word| job.name.contains(word)));
    ensure!(!jobs.is_empty(), "no check's name holds {filter:?}");
    jobs.sort_by_key(|job| std::cmp::Reverse(job.length));
    let (count, start, passed) = (jobs.len(), Instant::now(), AtomicUsize::new(0));
    let queue = Mutex::new(jobs.into_iter());
    let next = || queue.lock().ok()?.next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(job) = next() {
                    passed.fetch_add(job.passes().into(), Ordering::Relaxed);
                }
            });
        }
    });
    let passed = passed.into_inner();
    println!(
        "\n{} s in all\n{passed} passed, {} failed",
        start.elapsed().as_secs(),
        count - passed
    );
    if passed < count {
        std::process::exit(1);
    }
    Ok(())
}

/// Passes if `result` is an error that says `reason`, and then removes the files that it kept.
pub fn refused<T>(result: Result<T>, reason: &str) -> Result<String> {
    let Err(error) = result else { bail!("it passed, but should have failed with {reason:?}") };
    let text = format!("{error:#}");
    ensure!(text.contains(reason), "it should have failed with {reason:?}, not: {text}");
    if let Some(kept) = error.downcast_ref::<stimcore_flow::Failure>() {
        std::fs::remove_dir_all(&kept.folder)?;
    }
    Ok(text.lines().find(|line| line.contains(reason)).unwrap_or_default().to_owned())
}
