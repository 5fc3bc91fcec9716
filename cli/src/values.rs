//! Parsers for option values.

use std::time::Duration;

use gass_actix::Url;
use gass_actix::transfer::{Error, Referral, Site, parse_url};

/// A value parser whose errors do not quote the value, which may hold a password.
#[derive(Clone)]
pub(crate) struct RedactingParser<T>(pub(crate) fn(&str) -> Result<T, Error>);

impl<T: Clone + Send + Sync + 'static> clap::builder::TypedValueParser for RedactingParser<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        _: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<T, clap::Error> {
        parse_redacted(self.0, value).map_err(|message| {
            command.clone().error(clap::error::ErrorKind::ValueValidation, message)
        })
    }
}

pub(crate) fn parse_redacted<T>(
    parse: fn(&str) -> Result<T, Error>,
    value: &std::ffi::OsStr,
) -> Result<T, String> {
    let text = value.to_str().ok_or("the URL is not UTF-8; write other bytes as %XX")?;
    parse(text).map_err(|error| match std::path::Path::new(text).exists() {
        true => format!("{error}; that is a local file, so are the arguments in the right order?"),
        false => error.to_string(),
    })
}

/// A validated URL with its original text. A `Url` alone would re-encode the query.
#[derive(Clone, Debug)]
pub(crate) struct UrlArgument {
    pub(crate) url: Url,
    pub(crate) text: String,
}

pub(crate) fn url(text: &str) -> Result<UrlArgument, Error> {
    Ok(UrlArgument { url: parse_url(text)?, text: text.into() })
}

/// Exits with a clap usage error, for a mistake that clap cannot detect.
pub(crate) fn usage_error(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

pub(crate) fn host_and_port(text: &str) -> Result<(String, u16), String> {
    let (host, port) = (text.trim().rsplit_once(':'))
        .filter(|(host, _)| !host.is_empty())
        .ok_or("give a host and a port, as in 127.0.0.1:8080 or [::1]:8080")?;
    Ok((host.to_owned(), port.parse().map_err(|_| "the port is a number from 0 to 65535")?))
}

/// `K`, `M` and `G` alone are powers of 1024, as they are for `dd` and nginx.
pub(crate) fn size(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let config = parse_size::Config::new();
    let config =
        if text.ends_with(['b', 'B']) { config.with_decimal() } else { config.with_binary() };
    config
        .parse_size(text)
        .map_err(|_| "give a number of bytes, or one with a unit: 500MB, 2GiB".into())
}

pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let duration =
        text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "give a number of seconds, as in 30 or 0.5".into())
}

/// A number alone is seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let duration = seconds(text).ok().or_else(|| humantime::parse_duration(text.trim()).ok());
    duration.ok_or_else(|| "give a time with its unit, as in 30s, 10m, 2h or 7d".into())
}

pub(crate) fn timeout(text: &str) -> Result<Duration, String> {
    Some(seconds(text)?)
        .filter(|limit| !limit.is_zero())
        .ok_or_else(|| "give more than 0 seconds".into())
}

pub(crate) fn referral(
    text: &str,
) -> Result<(String, Referral), Box<dyn std::error::Error + Send + Sync>> {
    let (prefix, urls) =
        text.split_once('=').ok_or("give a prefix and URLs, as in /data=http://mirror/data")?;
    let referral = Referral::new(
        urls.split(',').map(str::trim).map(parse_url).collect::<Result<Vec<_>, _>>()?,
    )?;
    // Tried here, so that a bad prefix is a usage error like any other.
    drop(Site::new().with_referral(prefix.trim(), referral.clone())?);
    Ok((prefix.trim().to_owned(), referral))
}
