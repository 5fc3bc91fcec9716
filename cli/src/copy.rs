//! `gass get`, `gass put` and `gass append`

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;
use std::{process, thread};

use gass_actix::Url;
use gass_actix::transfer::{
    Attributes, Client, Destination, Error, Mode, Operation, Progress, Source, Transfer,
    TransferError,
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Outcome;
use crate::arguments::CopyOptions;
use crate::signals::{CLEAR_UP, StopSignals};

const REDRAW_EVERY: Duration = Duration::from_millis(100);

pub(crate) fn run(
    operation: Operation,
    url: &Url,
    local: PathBuf,
    options: &CopyOptions,
) -> Outcome {
    let is_stream = local.as_os_str() == "-";
    let transfer = match (operation, is_stream) {
        (Operation::Get, true) => Transfer::get(url, standard_output()?),
        (Operation::Get, false) => Transfer::get(url, local),
        (Operation::Put, true) => Transfer::put(standard_input(), url),
        (Operation::Put, false) => Transfer::put(local, url),
        (Operation::Append, true) => Transfer::append(standard_input(), url),
        (Operation::Append, false) => Transfer::append(local, url),
    };
    // A bar would be drawn over the text that is being shown or typed.
    let shares_terminal = is_stream
        && if operation.is_upload() {
            io::stdin().is_terminal()
        } else {
            io::stdout().is_terminal()
        };
    let show_bar = !options.quiet && !shares_terminal && io::stderr().is_terminal();

    let attributes = Attributes::new()
        .with_mode(if options.text { Mode::Text } else { Mode::Binary })
        .with_stall_timeout(options.timeout);
    let client = Client::builder().attributes(attributes).sync(!options.no_sync).build();
    actix::System::new().block_on(async {
        let (mut signals, progress) = (StopSignals::catch()?, transfer.progress());
        tokio::select! {
            report = client.run(transfer) => Ok(report.map(drop)?),
            () = draw(progress), if show_bar => unreachable!("the bar is drawn until it is dropped"),
            () = signals.next() => {
                thread::spawn(|| {
                    thread::sleep(CLEAR_UP);
                    process::exit(1);
                });
                Err(TransferError::new(operation, url, Error::Aborted("interrupted".into())).into())
            }
        }
    })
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

fn standard_input() -> Source {
    Source::reader("standard input", io::stdin())
}

/// Bypasses the line buffer of `Stdout`, which would search all the data for newlines.
fn standard_output() -> io::Result<Destination> {
    let unbuffered = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    Ok(Destination::writer("standard output", unbuffered))
}
