//! An actix-web application with a listener and a cache in it.
//!
//! Jobs put their results to the listener, where an actor of the application's decides each request. A
//! route reads a result through the cache.

use std::error::Error;
use std::time::Duration;

use actix::{Actor, Context, Handler};
use actix_web::error::{ErrorBadGateway, ErrorBadRequest};
use actix_web::{App, HttpServer, get, web};
use gass_actix::Url;
use gass_actix::cache::Cache;
use gass_actix::transfer::{Client, Denial, FileServer, Incoming, Listener, Site};

/// Takes so many uploads, and no more.
struct Quota {
    left: usize,
    files: FileServer,
}

impl Actor for Quota {
    type Context = Context<Self>;
}

impl Handler<Incoming> for Quota {
    type Result = ();

    fn handle(&mut self, request: Incoming, _: &mut Context<Self>) {
        match self.left.checked_sub(request.operation().is_upload().into()) {
            Some(left) => {
                self.left = left;
                actix::spawn(self.files.handle(request));
            }
            None => request.deny(Denial::new(403, "The quota is used up")),
        }
    }
}

#[get("/lines/{name:[a-z]+}")]
async fn lines(
    name: web::Path<String>,
    cache: web::Data<Cache>,
    store: web::Data<Url>,
) -> actix_web::Result<String> {
    let url = store.join(&name).map_err(ErrorBadRequest)?;
    // The file stays for as long as this lease does.
    let lease = cache.fetch(url, "web").await.map_err(ErrorBadGateway)?;
    let text = web::block(move || std::fs::read_to_string(lease.path())).await??;
    Ok(text.lines().count().to_string())
}

#[actix_web::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (served, cached) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let files = FileServer::new(&served, Site::new().with_writes(true))?;
    let listener = Listener::builder().serve_actor(Quota { left: 1, files }.start())?;
    let cache = Cache::open(&cached).await?;

    let data = (web::Data::new(cache.clone()), web::Data::new(listener.base_url().clone()));
    let app = move || App::new().app_data(data.0.clone()).app_data(data.1.clone()).service(lines);
    let site = HttpServer::new(app).bind("127.0.0.1:0")?;
    let (address, site) = (site.addrs()[0], site.run());
    let (handle, running) = (site.handle(), actix::spawn(site));

    let (client, result) = (Client::new(), listener.base_url().join("result")?);
    client.put(&result, None).await?.finish_with("one\ntwo\n").await?;
    assert_eq!(
        client.put(&result, None).await.unwrap_err().to_string(),
        "denied: 403 The quota is used up"
    );
    let mut page = client.get(format!("http://{address}/lines/result")).await?;
    assert_eq!(page.receive_to_end(100).await?, "2");
    drop((page, client));

    // In a real application, a signal ends `running`. The site goes first, as it uses the others.
    handle.stop(true).await;
    running.await??;
    listener.shut_down(Duration::from_secs(30)).await;
    cache.close().await;
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
