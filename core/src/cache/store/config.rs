//! Reading a cache's `config` file, and setting up a new cache.

use std::io::ErrorKind;

use crate::cache::disk::Disk;
use crate::cache::error::{Error, IgnoreKind};
use crate::cache::format::{
    GLOBAL, Kind, LOCAL, Layout, MAX_LEVELS, NAME_PREFIX, Owner, TEMPORARY,
};
use crate::saved_text::decode_saved_text;

const CONFIG: &str = "config";

/// Reads a cache's layout, and sets the cache up if it is new.
pub(super) fn open_layout(disk: &impl Disk, owner: &Owner) -> Result<Layout, Error> {
    let layout = loop {
        let config = disk.read(CONFIG).if_exists()?;
        let (kind, levels) = parse_config(config.as_deref().unwrap_or_default())
            .map_err(|problem| Error::Config { path: disk.root().join(CONFIG), problem })?;
        let kind = kind.map_or_else(|| find_kind(disk, owner), Ok)?;
        let layout = Layout::new(kind, levels.map_or_else(|| find_levels(disk), Ok)?);
        if config.is_some() || write_config(layout, disk, owner)? {
            break layout;
        }
    };
    // Errors are ignored: a read-only cache either has these or does not need them.
    for root in [GLOBAL, LOCAL, TEMPORARY] {
        match layout.kind() {
            Kind::Normal => disk.make_directory(root).ok(),
            Kind::Flat => disk.create(root, b"", 0o666).ok(),
        };
    }
    Ok(layout)
}

/// Returns `false` if another process wrote it first.
fn write_config(layout: Layout, disk: &impl Disk, owner: &Owner) -> Result<bool, Error> {
    let (temporary, kind, levels) =
        (format!("{NAME_PREFIX}{owner}"), layout.kind(), layout.levels());
    let written = disk
        .create(&temporary, format!("type={kind}\nlevels={levels}\n").as_bytes(), 0o666)
        .and_then(|()| disk.link(&temporary, CONFIG).ignore_kind(ErrorKind::AlreadyExists));
    disk.remove(&temporary).ok();
    // The read fails on a dangling symbolic link, which would otherwise be retried for ever.
    Ok(written?.is_some() || disk.read(CONFIG).map(|_| false)?)
}

/// As in the C library, the first of duplicate keys wins, and a `levels` over the limit is ignored.
fn parse_config(bytes: &[u8]) -> Result<(Option<Kind>, Option<u8>), String> {
    let text = decode_saved_text(bytes);
    let (mut kind, mut levels) = (None, None);
    for (number, line) in (1..).zip(text.lines()) {
        let line = line.split('#').next().unwrap_or_default().trim();
        let wrong = |wanted| format!("line {number}: expected {wanted}, found \"{line:.60}\"");
        match line.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            Some(("type", "normal")) => kind = kind.or(Some(Kind::Normal)),
            Some(("type", "flat")) => kind = kind.or(Some(Kind::Flat)),
            Some(("type", _)) if kind.is_none() => return Err(wrong("type=normal or type=flat")),
            Some(("levels", value)) if levels.is_none() => {
                levels = Some(value.parse::<u64>().map_err(|_| wrong("levels=0 to levels=4"))?);
            }
            None if !line.is_empty() => return Err(wrong("KEY=VALUE")),
            _ => {}
        }
    }
    let levels = levels.and_then(|levels| u8::try_from(levels).ok());
    Ok((kind, levels.filter(|&levels| levels <= MAX_LEVELS)))
}

/// Detects the kind of an existing cache. A new one is normal if hard links work across
/// directories.
fn find_kind(disk: &impl Disk, owner: &Owner) -> Result<Kind, Error> {
    match disk.list(GLOBAL, "") {
        Ok(_) => return Ok(Kind::Normal),
        Err(error) if error.io_kind() == Some(ErrorKind::NotADirectory) => return Ok(Kind::Flat),
        Err(_) => {}
    }
    let outer = format!("{NAME_PREFIX}{owner}");
    let (directory, inner) = (format!("{outer}+probe"), format!("{outer}+probe/link"));
    let made = disk.create(&outer, b"", 0o666).and_then(|()| disk.make_directory(&directory));
    let linked =
        made.and_then(|()| disk.link(&outer, &inner).ignore_kind(ErrorKind::CrossesDevices));
    _ = (disk.remove(&inner), disk.remove_directory(&directory), disk.remove(&outer));
    Ok(if linked?.is_some() { Kind::Normal } else { Kind::Flat })
}

/// Detects the levels from the existing entries. Without any, it uses the C library's default.
fn find_levels(disk: &impl Disk) -> Result<u8, Error> {
    if disk.stat(GLOBAL).if_exists()?.is_none() {
        return Ok(2);
    }
    let mut path = disk.list("", "global_md5_")?.pop().unwrap_or_else(|| "global/md5".into());
    for _ in 0..MAX_LEVELS {
        path.extend(disk.list(&path, "").unwrap_or_default().pop().map(|name| format!("/{name}")));
    }
    let last_part = path.split(['/', '_']).skip(2).position(|part| part.len() > 2);
    Ok(last_part.map_or(MAX_LEVELS, |splits| splits.min(3) as u8 + 1))
}
