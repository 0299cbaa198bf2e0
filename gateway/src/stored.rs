//! A JSON file under a node's `data_dir`, with a format version.
//!
//! It is replaced whole, by renaming a synced copy over it, so a crash leaves the old one or the new one.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u64,
    #[serde(flatten)]
    content: T,
}

#[derive(Deserialize)]
struct Anything {}

/// In an error, it says that the file has been replaced, but that a crash may undo it.
#[derive(Debug, thiserror::Error)]
#[error("the disk did not confirm {0}")]
pub(crate) struct Unsynced(PathBuf);

pub(crate) struct Stored {
    folder: PathBuf,
    path: PathBuf,
    format: u64,
    /// Keeps a second node from the file for as long as it is open.
    _lock: File,
}

impl Stored {
    /// Opens `NAME.json`, and gives what it holds. One that cannot be understood is an error, and is left as it is.
    pub(crate) fn open<T: DeserializeOwned + Default>(
        folder: &Path,
        name: &str,
        format: u64,
    ) -> anyhow::Result<(Self, T)> {
        let lock = lock(folder, name)?
            .with_context(|| format!("cannot write in the data_dir {}", folder.display()))?;
        let path = folder.join(format!("{name}.json"));
        let content = match fs::read(&path) {
            Ok(bytes) => {
                parse(&bytes, format).with_context(|| format!("{} was left untouched", path.display()))?
            }
            Err(error) if error.kind() == ErrorKind::NotFound => T::default(),
            Err(error) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
        };
        Ok((Self { folder: folder.into(), path, format, _lock: lock }, content))
    }

    /// The same, for a file that is not worth a plant's standstill. A damaged one is renamed, and its new name given.
    pub(crate) fn open_or_set_aside<T: DeserializeOwned + Default>(
        folder: &Path,
        name: &str,
        format: u64,
    ) -> anyhow::Result<(Self, T, Option<PathBuf>)> {
        let (path, mut aside) = (folder.join(format!("{name}.json")), None);
        let opened = Self::open(folder, name, format).or_else(|error| {
            if error.downcast_ref::<serde_json::Error>().is_none() {
                return Err(error);
            }
            fs::rename(&path, aside.insert(path.with_extension("damaged.json")))?;
            Self::open(folder, name, format)
        });
        opened.map(|(file, content)| (file, content, aside))
    }

    /// Returns when it is on disk.
    pub(crate) fn replace(&self, content: &impl Serialize) -> anyhow::Result<()> {
        let write = || -> io::Result<File> {
            let (folder, draft) = (File::open(&self.folder)?, self.path.with_extension("json.new"));
            let mut file = File::create(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(&Versioned { format: self.format, content })?)?;
            file.sync_all()?;
            fs::rename(draft, &self.path)?;
            Ok(folder)
        };
        let folder = write().with_context(|| format!("cannot save {}", self.path.display()))?;
        folder.sync_all().with_context(|| Unsynced(self.path.clone()))
    }
}

/// Keeps other nodes from the files of this name. The inner error is the disk's.
pub(crate) fn lock(folder: &Path, name: &str) -> anyhow::Result<io::Result<File>> {
    let lock = fs::create_dir_all(folder).and_then(|()| File::create(folder.join(format!("{name}.lock"))));
    if let Ok(Err(TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
        bail!("another node is using the data_dir {}", folder.display());
    }
    Ok(lock)
}

/// Renames a damaged SQLite file and its log, so that a new one can begin. Gives the new name.
pub(crate) fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let aside = path.with_extension(format!("damaged-{}.db", tagway_bus::Timestamp::now().0));
    fs::rename(path, &aside)?;
    // These two are there only while the file is open, or after a crash.
    let _ = fs::rename(path.with_extension("db-wal"), aside.with_extension("db-wal"));
    let _ = fs::remove_file(path.with_extension("db-shm"));
    Ok(aside)
}

fn parse<T: DeserializeOwned>(bytes: &[u8], known: u64) -> anyhow::Result<T> {
    const DAMAGED: &str = "it is damaged; restore it, or remove it to start afresh";
    let Versioned { format, content: Anything {} } = serde_json::from_slice(bytes).context(DAMAGED)?;
    if format != known {
        bail!("it has format {format}, and this Tagway knows format {known}; run a newer Tagway");
    }
    serde_json::from_slice(bytes).context(DAMAGED)
}
