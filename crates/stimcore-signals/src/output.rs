//! Files that appear whole or not at all, and never in place of an input.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use tempfile::TempPath;

/// The drafts that may exist. It is locked while one is made or put in its place.
static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn drafts() -> MutexGuard<'static, Vec<PathBuf>> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the draft of every unfinished [`Output`], and calls `exit` while none can be started or
/// committed. It is for a process that is interrupted, in which nothing will be dropped.
pub fn abandon_all<T>(exit: impl FnOnce() -> T) -> T {
    let drafts = drafts();
    for draft in drafts.iter() {
        // It may have been dropped already.
        let _ = fs::remove_file(draft);
    }
    exit()
}

/// A file being written. Dropping it without [`Output::commit`] leaves the path as it was.
pub struct Output {
    file: BufWriter<File>,
    /// Absent for a device or a pipe, which a rename would destroy.
    draft: Option<TempPath>,
    path: PathBuf,
}

impl Output {
    /// Starts writing `path`, and makes its folder if needed. Refuses if it is one of `inputs`.
    pub fn create(path: &Path, inputs: &[&Path]) -> Result<Self> {
        // `new/../input` leads to the input only once `new` exists.
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)
                .with_context(|| format!("cannot make the folder {}", folder.display()))?;
        }
        check(path, inputs)?;
        Self::start(path).with_context(|| format!("cannot write {}", path.display()))
    }

    fn start(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|found| !found.is_file()) {
            let file = BufWriter::new(File::options().write(true).open(path)?);
            return Ok(Self { file, draft: None, path: path.to_owned() });
        }
        let path = resolve(path);
        let folder = path.parent().unwrap_or(Path::new("."));
        let mut drafts = drafts();
        drafts.retain(|draft| draft.exists());
        // Opened by us, since tempfile's own files are private to their owner.
        let (file, draft) = tempfile::Builder::new()
            .prefix(".stimcore-")
            .suffix(".partial")
            .make_in(folder, |name| File::create_new(name))?
            .into_parts();
        drafts.push(draft.to_path_buf());
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Self { file: BufWriter::with_capacity(1 << 16, file), draft: Some(draft), path })
    }

    /// Puts the finished file in its place.
    pub fn commit(self) -> Result<()> {
        let Self { file, draft, path } = self;
        let finish = || -> io::Result<()> {
            let file = file.into_inner()?;
            if let Some(draft) = draft {
                file.sync_data()?;
                drop(file);
                let _locked = drafts();
                draft.persist(&path)?;
            }
            Ok(())
        };
        finish().with_context(|| format!("cannot write {}", path.display()))
    }

    fn name_in(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.path.display()))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| self.name_in(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().map_err(|error| self.name_in(error))
    }
}

impl Seek for Output {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to).map_err(|error| self.name_in(error))
    }
}

/// Writes a whole file through an [`Output`].
pub fn write(path: &Path, contents: impl AsRef<[u8]>, inputs: &[&Path]) -> Result<()> {
    let mut output = Output::create(path, inputs)?;
    output.write_all(contents.as_ref())?;
    output.commit()
}

/// Refuses a path that is a folder or one of `inputs`. Call it before long work.
pub fn check(path: &Path, inputs: &[&Path]) -> Result<()> {
    ensure!(!path.is_dir(), "{} is a folder; give the name of a file to write", path.display());
    for input in inputs {
        ensure!(
            !same_file(path, input),
            "writing {} would replace the input {}; choose another name",
            path.display(),
            input.display()
        );
    }
    Ok(())
}

/// Like [`check`], and also refuses two outputs that are one file.
pub fn check_all(outputs: &[&Path], inputs: &[&Path]) -> Result<()> {
    for (n, path) in outputs.iter().enumerate() {
        check(path, inputs)?;
        ensure!(
            !outputs[..n].iter().any(|other| same_file(path, other)),
            "{} is given for two outputs; give each its own name",
            path.display()
        );
    }
    Ok(())
}

/// Whether two paths lead to one file, through links too. Neither has to exist yet.
pub fn same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    if let (Ok(a), Ok(b)) = (fs::metadata(a), fs::metadata(b)) {
        use std::os::unix::fs::MetadataExt;
        return a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino());
    }
    resolve(a) == resolve(b)
}

/// The absolute path without links, as far as it exists.
fn resolve(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    fs::canonicalize(&path).unwrap_or_else(|_| match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => resolve(folder).join(name),
        _ => path.clone(),
    })
}
