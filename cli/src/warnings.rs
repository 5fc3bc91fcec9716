//! The library's warnings, for the commands that have no log.

use std::fmt;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

struct Warning;

/// Prints them on standard error from now on.
pub(crate) fn show() {
    let subscriber =
        tracing_subscriber::fmt().with_max_level(Level::WARN).with_writer(std::io::stderr);
    subscriber.event_format(Warning).try_init().ok();
}

impl<S, N> FormatEvent<S, N> for Warning
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        write!(line, "gass: warning: ")?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
