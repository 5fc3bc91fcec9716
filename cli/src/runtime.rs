use std::io;

use crate::outcome::Failure;

/// Actix and tokio panic if they run out of file descriptors at startup, so check for some first.
pub(crate) fn system() -> Result<actix::SystemRunner, Failure> {
    let spares: io::Result<Vec<_>> = (0..4).map(|_| io::pipe()).collect();
    let runtime = spares
        .map(drop)
        .and_then(|()| tokio::runtime::Builder::new_current_thread().enable_all().build());
    let runtime = runtime.map_err(|error| format!("cannot start: {error}"))?;
    Ok(actix::System::with_tokio_rt(|| runtime))
}
