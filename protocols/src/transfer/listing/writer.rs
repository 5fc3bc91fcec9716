//! The answer to a get of a directory: a page for people, or JSON for programs.

use std::fmt::Write;

use gass_core::internal::transfer::encode_name;
use gass_core::printable;
use httpdate::fmt_http_date;

use super::{Entry, Kind, json};
use crate::transfer::markup::escape;

const STYLE: &str = "\
    :root{color-scheme:light dark}\
    body{font:15px/1.5 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}\
    h1{font-size:1.3rem;overflow-wrap:anywhere}\
    table{width:100%;border-collapse:collapse}\
    th,td{padding:.25rem .5rem;text-align:right;white-space:nowrap;border-bottom:1px solid #8883}\
    th:first-child,td:first-child{width:100%;text-align:left;white-space:pre-wrap;overflow-wrap:anywhere}\
    a{text-decoration:none}a:hover{text-decoration:underline}";

/// Writes a listing, a few entries at a time.
#[derive(Debug)]
pub struct Writer {
    json: bool,
    entries: usize,
    text: String,
}

impl Writer {
    /// Starts the listing of the directory at `path`, which has no slash at either end.
    pub fn new(path: &[u8], json: bool) -> Self {
        let title = if path.is_empty() { "/".into() } else { format!("/{}/", shown(path)) };
        let parent = if path.is_empty() { "" } else { "<tr><td><a href=\"../\">../</a><td><td>\n" };
        let page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
             <style>{STYLE}</style>\n<h1>{title}</h1>\n<table>\n<tr><th>Name<th>Size<th>Modified (UTC)\n{parent}"
        );
        Self { json, entries: 0, text: if json { "[".into() } else { page } }
    }

    /// The media type of the listing.
    pub fn media_type(&self) -> &'static str {
        if self.json { "application/json" } else { "text/html; charset=utf-8" }
    }

    /// Adds an entry. The HTML page omits entries that cannot be downloaded.
    pub fn push(&mut self, entry: &Entry) {
        let slash = if entry.kind.is_directory() { "/" } else { "" };
        let (href, mtime) =
            (format!("{}{slash}", encode_name(&entry.name)), entry.modified.map(fmt_http_date));
        if self.json {
            self.text += if self.entries == 0 { "\n" } else { ",\n" };
            self.text += &json::encode(entry, href, mtime);
        } else if entry.kind != Kind::Other {
            let (name, size) =
                (shown(&entry.name), entry.size.map(readable_size).unwrap_or_default());
            // From `Sun, 06 Nov 1994 08:49:37 GMT`, the date and the minute.
            let time = mtime.as_ref().map_or("", |date| &date[5..22]);
            _ = writeln!(
                self.text,
                "<tr><td><a href=\"{href}\">{name}{slash}</a><td>{size}<td>{time}"
            );
        }
        self.entries += 1;
    }

    /// Takes what has been written since the last call.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    /// Ends the listing, and takes the rest of it.
    pub fn finish(self) -> String {
        self.text + if self.json { "\n]\n" } else { "</table>\n" }
    }
}

fn shown(name: &[u8]) -> String {
    escape(&printable(&String::from_utf8_lossy(name)))
}

fn readable_size(bytes: u64) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}iB",
            bytes as f64 / 1024f64.powi(power as i32),
            char::from(b" KMGTPE"[power as usize])
        ),
    }
}
