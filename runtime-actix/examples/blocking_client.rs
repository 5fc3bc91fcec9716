//! A client in a plain `main`, with no runtime and no `async`.

use std::error::Error;
use std::io::Read;

use gass_actix::transfer::{FileServer, Listener, Site, blocking};

fn main() -> Result<(), Box<dyn Error>> {
    // Something to talk to. A listener needs no runtime of the caller's either.
    let (served, local) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let files = FileServer::new(&served, Site::new().with_writes(true))?;
    let server = Listener::builder().serve(move |request| files.handle(request))?;
    let (url, path) = (server.base_url().join("run-1/counts")?, local.path().join("counts"));

    // Whole files get referrals, retries and resume.
    let client = blocking::Client::new();
    std::fs::write(&path, "12\n")?;
    client.put_file(&path, &url)?;
    client.append_file(&path, &url)?;
    assert_eq!(client.get_file(&url, &path)?.tally().bytes, 6);

    // A body is also a `Read`.
    let mut text = String::new();
    client.get(&url)?.read_to_string(&mut text)?;
    assert_eq!(text, "12\n12\n");
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
