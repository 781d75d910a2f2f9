//! A thread for something that must stay on one.

use std::sync::Mutex;
use std::sync::mpsc::{Sender, TryRecvError, channel};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};

/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

type Task<T> = Box<dyn FnOnce(&mut T) + Send>;

pub struct Worker<T>(Mutex<Option<(Sender<Task<T>>, JoinHandle<()>)>>);

impl<T: 'static> Worker<T> {
    /// Between tasks it calls any `idle` over and over.
    pub fn start(
        make: impl FnOnce() -> Result<T> + Send + 'static,
        idle: Option<fn(&mut T)>,
    ) -> Result<Self> {
        let ((sender, tasks), (report, made)) = (channel::<Task<T>>(), channel());
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            stimcore::embed::keep_quiet();
            let Ok(mut own) = make().map_err(|error| report.send(Err(error))) else { return };
            _ = report.send(Ok(()));
            loop {
                idle.inspect(|idle| idle(&mut own));
                let wait = || tasks.recv().map_err(|_| TryRecvError::Disconnected);
                match if idle.is_some() { tasks.try_recv() } else { wait() } {
                    Ok(task) => task(&mut own),
                    Err(TryRecvError::Empty) => {}
                    Err(TryRecvError::Disconnected) => return,
                }
            }
        })?;
        made.recv().context("stimcore failed; this is a bug")??;
        Ok(Self(Mutex::new(Some((sender, thread)))))
    }

    pub fn call<R: Send + 'static>(
        &self,
        task: impl FnOnce(&mut T) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let (reply, answer) = channel();
        let open = self.0.lock().ok().and_then(|open| Some(open.as_ref()?.0.clone()));
        let sent = open
            .context("it has been closed")?
            .send(Box::new(move |own| _ = reply.send(task(own))));
        sent.ok()
            .and_then(|()| answer.recv().ok())
            .ok_or(anyhow!("stimcore failed; this is a bug"))?
    }

    /// Returns once what it held has been dropped.
    pub fn end(&self) {
        if let Some((sender, thread)) = self.0.lock().ok().and_then(|mut open| open.take()) {
            drop(sender);
            _ = thread.join();
        }
    }
}
