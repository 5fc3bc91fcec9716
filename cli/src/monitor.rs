//! The counters and the health check of `gass serve --metrics`.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use gass_actix::transfer::{
    Denial, Description, Error, FileServer, Incoming, Listener, Metrics, Server,
};

/// Less than a load balancer waits.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(4);

const MAX_CONNECTIONS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

pub(crate) struct Monitor {
    _server: Server,
    is_stopping: Arc<AtomicBool>,
}

impl Monitor {
    pub(crate) fn start(
        (host, port): &(String, u16),
        metrics: Metrics,
        files: FileServer,
    ) -> Result<Self, Error> {
        let is_stopping = Arc::new(AtomicBool::new(false));
        let shared = (metrics, files, Arc::clone(&is_stopping));
        let listener = Listener::builder().address(host).port(*port).workers(NonZeroUsize::MIN);
        let server = listener.max_connections(MAX_CONNECTIONS).serve(move |request| {
            let (metrics, files, is_stopping) = shared.clone();
            async move {
                let Incoming::Get(get) = request else {
                    request.deny(Denial::new(405, "This port is read-only"));
                    return Ok(());
                };
                let answer = match get.url().path() {
                    "/metrics" => Ok((metrics.to_string(), Metrics::MEDIA_TYPE)),
                    "/health" if is_stopping.load(Ordering::Relaxed) => {
                        Err(Denial::new(503, "The server is shutting down"))
                    }
                    "/health" => health(&files).await.map(|()| ("ok\n".into(), "text/plain")),
                    _ => Err(Denial::new(404, "This port has /metrics and /health")),
                };
                match answer {
                    Ok((text, kind)) => {
                        let description =
                            Description::from(Some(text.len() as u64)).with_media_type(kind);
                        get.authorize(description).finish_with(text).await?;
                    }
                    Err(denial) => get.deny(denial),
                }
                Ok(())
            }
        })?;
        tracing::info!("metrics are at {}metrics", server.base_url());
        Ok(Self { _server: server, is_stopping })
    }

    /// Fails the health check from now on.
    pub(crate) fn announce_stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }
}

/// Anyone may ask, so the cause goes only to the log.
async fn health(files: &FileServer) -> Result<(), Denial> {
    let cause = match tokio::time::timeout(HEALTH_TIMEOUT, files.check()).await {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {HEALTH_TIMEOUT:?}"),
    };
    tracing::warn!("the health check has failed: {cause}");
    Err(Denial::new(503, "The files cannot be reached"))
}
