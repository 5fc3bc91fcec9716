//! `gass get`, `gass put` and `gass append`

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::pin::pin;
use std::thread;
use std::time::Duration;

use gass_actix::Url;
use gass_actix::transfer::{
    Attributes, Client, Error, Mode, Operation, Progress, Transfer, TransferError,
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::arguments::CopyOptions;
use crate::signals::{CLEAR_UP, Interruption, StopSignals};
use crate::{Outcome, report, streams};

const REDRAW_EVERY: Duration = Duration::from_millis(100);

/// How long a live log goes on after a signal. Its job has had the same one, and may have last words.
const LAST_WORDS: Duration = Duration::from_secs(5);

pub(crate) fn run(
    operation: Operation,
    url: &Url,
    local: PathBuf,
    options: &CopyOptions,
) -> Outcome {
    let (is_stream, interruption) = (local.as_os_str() == "-", Interruption::default());
    let failed = |error| TransferError::new(operation, url, error);
    let transfer = match operation {
        Operation::Get => Transfer::get(url, streams::destination(local).map_err(failed)?),
        Operation::Put => {
            Transfer::put(streams::source(local, Some(&interruption)).map_err(failed)?, url)
        }
        Operation::Append => Transfer::append(streams::source(local, None).map_err(failed)?, url),
    };
    // A bar would be drawn over the text that is being shown or typed.
    let shares_terminal = is_stream
        && if operation.is_upload() {
            io::stdin().is_terminal()
        } else {
            io::stdout().is_terminal()
        };
    let show_bar = !options.quiet && !shares_terminal && io::stderr().is_terminal();
    let is_piped_log = operation == Operation::Append && is_stream && !shares_terminal;

    let attributes = Attributes::new()
        .with_mode(if options.text { Mode::Text } else { Mode::Binary })
        .with_stall_timeout(options.timeout);
    let client = options
        .security
        .apply(Client::builder())
        .attributes(attributes)
        .sync(!options.no_sync)
        .build();
    let outcome: Outcome = actix::System::new().block_on(async {
        interruption.watch()?;
        let (mut signals, progress) = (StopSignals::catch()?, transfer.progress());
        let mut running = pin!(client.run(transfer));
        tokio::select! {
            report = &mut running => return Ok(report.map(drop)?),
            () = draw(progress), if show_bar => {}
            () = signals.next() => {}
        }
        if is_piped_log {
            tokio::select! {
                report = running => return Ok(report.map(drop)?),
                () = tokio::time::sleep(LAST_WORDS) => {}
                () = signals.next() => {}
            }
        }
        let (error, interruption) =
            (failed(Error::Aborted("interrupted".into())), interruption.clone());
        report(&error);
        thread::spawn(move || {
            thread::sleep(CLEAR_UP);
            interruption.pass_on();
        });
        Ok(())
    });
    if interruption.has_come() {
        outcome.as_ref().err().inspect(report);
        interruption.pass_on();
    }
    outcome
}

async fn draw(progress: Progress) {
    let style = |template| ProgressStyle::with_template(template).expect("the templates are valid");
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    bar.set_style(style("{spinner} {binary_bytes}  {binary_bytes_per_sec}"));
    loop {
        tokio::time::sleep(REDRAW_EVERY).await;
        if let Some(length) = progress.length().filter(|&length| bar.length() != Some(length)) {
            bar.set_style(style("{wide_bar} {binary_bytes} of {binary_total_bytes}  {binary_bytes_per_sec}  {eta} left"));
            bar.set_length(length);
        }
        bar.set_position(progress.transferred());
    }
}
