//! `gass token`

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Subcommand};
use gass_actix::internal::{EncryptedKey, Unverified, decode_saved_text};
use gass_actix::printable;
use gass_actix::transfer::{Error, NewToken, Rights, SigningKey, Token};
use serde_json::json;

use crate::outcome::{Failure, Outcome, print, report};
use crate::password::key_password;

/// Bytes in a key or a token file.
const MAX_FILE: u64 = 1024 * 1024;

#[derive(Debug, Args)]
pub(crate) struct TokenArguments {
    #[command(subcommand)]
    command: TokenCommand,
}

#[derive(Debug, Subcommand)]
enum TokenCommand {
    /// Write a new private key, and print its public half as a JWKS for --issuer-keys
    #[command(after_help = "Example:\n  gass token keygen issuer.key")]
    Keygen {
        /// The file to make; one that exists is never replaced
        key: PathBuf,
    },
    /// Print a signed token
    #[command(
        after_help = "Example:\n  gass token create --key issuer.key --issuer https://lab.example --subject job-7 \\\n    --scope 'storage.read:/inputs storage.modify:/results/7'"
    )]
    Create(Create),
    /// Print what a token says, without verifying it; or the JWKS of a private key
    #[command(after_help = "Example:\n  gass token show job.token")]
    Show {
        /// The file, or - for standard input
        file: PathBuf,
    },
}

#[derive(Debug, Args)]
struct Create {
    /// The private key, in PEM: P-256 or RSA
    #[arg(long, value_name = "KEY")]
    key: PathBuf,
    /// The name that servers give to --issuer
    #[arg(long, value_name = "URL", value_parser = NonEmptyStringValueParser::new())]
    issuer: String,
    /// Any of storage.read:PATH, storage.create:PATH and storage.modify:PATH, with spaces between them
    #[arg(long, value_name = "SCOPES", required = true, value_parser = scopes)]
    scope: Vec<Rights>,
    /// The holder, as servers will log it
    #[arg(long, value_name = "NAME", default_value = "job", value_parser = NonEmptyStringValueParser::new())]
    subject: String,
    /// Make it good only for servers with this --audience [default: for any]
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    audience: Option<String>,
    /// How long it lasts, as in 90m or 2d
    #[arg(long, value_name = "DURATION", default_value = "12h", value_parser = lifetime)]
    lifetime: Duration,
}

impl TokenArguments {
    pub(crate) fn run(self) -> Outcome {
        match self.command {
            TokenCommand::Keygen { key } => keygen(&key),
            TokenCommand::Create(create) => create.run(),
            TokenCommand::Show { file } => show(&file),
        }
    }
}

impl Create {
    fn run(self) -> Outcome {
        let rights = self.scope.iter().fold(Rights::none(), |all, more| all.and(more));
        let token = NewToken::new(self.issuer.trim(), self.subject, rights).lifetime(self.lifetime);
        let token = self.audience.into_iter().fold(token, NewToken::audience);
        let signed = load_key(&self.key, &read(&self.key)?)?.sign(&token, SystemTime::now());
        print(signed.map_err(|cause| Error::credential("the token", cause))?.expose())
    }
}

fn keygen(path: &Path) -> Outcome {
    let (pem, failed) = (SigningKey::generate_pem(), |error| Error::file(path.display(), error));
    let mut file = match File::options().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            let cause =
                "it exists, and a key is never replaced; `gass token show` prints a key's JWKS";
            return Err(failed(io::Error::other(cause)).into());
        }
        opened => opened.map_err(failed)?,
    };
    let written = file.write_all(pem.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| _ = fs::remove_file(path)).map_err(failed)?;
    print(load_key(path, pem.as_bytes())?.public_keys())
}

fn show(path: &Path) -> Outcome {
    let content = read(path)?;
    if decode_saved_text(&content).contains("PRIVATE KEY-----") {
        return print(load_key(path, &content)?.public_keys());
    }
    let token =
        Token::from_saved(&content).map_err(|cause| Error::credential(path.display(), cause))?;
    let token = Unverified::parse(&token)
        .map_err(|it| format!("{}: {it}", printable(&path.to_string_lossy())))?;
    let validity = token.validity();
    let expires = validity
        .as_ref()
        .ok()
        .map(|it| humantime::format_rfc3339_seconds(it.expires()).to_string());
    let shown = format!(
        "{:#}",
        json!({ "header": token.header, "claims": token.claims, "expires": expires })
    );
    // JSON leaves some characters as they are that a terminal would act on.
    let escape = |it: char| match it {
        '\n' | ' '..='~' => it.to_string(),
        _ => it.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect(),
    };
    print(shown.chars().map(escape).collect::<String>())?;
    if let Err(cause) = validity.and_then(|it| it.check(SystemTime::now())) {
        report(&format_args!("warning: servers will refuse this token: {cause}"));
    }
    Ok(())
}

fn load_key(path: &Path, content: &[u8]) -> Result<SigningKey, Failure> {
    let bad = |cause| Error::credential(path.display(), cause);
    let Some(encrypted) = EncryptedKey::find(content).map_err(bad)? else {
        return Ok(SigningKey::from_pem(content).map_err(bad)?);
    };
    let password =
        key_password(&path.to_string_lossy()).map_err(|it| Error::file(path.display(), it))?;
    Ok(encrypted.decrypt(&password).and_then(|pem| SigningKey::from_pem(&pem)).map_err(bad)?)
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut content = Vec::new();
    let read = match path == Path::new("-") {
        true => io::stdin().take(MAX_FILE + 1).read_to_end(&mut content),
        false => {
            File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut content))
        }
    };
    match read {
        Ok(length) if length as u64 <= MAX_FILE => Ok(content),
        Ok(_) => Err(Error::file(
            path.display(),
            io::Error::other(format!("it is larger than {MAX_FILE} bytes")),
        )),
        // The name may be a token that was given in place of its file.
        Err(_) if path.as_os_str().as_encoded_bytes().starts_with(b"eyJ") => {
            Err(Error::Settings("give the token's file, or - and the token on standard input"))
        }
        Err(error) => Err(Error::file(path.display(), error)),
    }
}

fn scopes(text: &str) -> Result<Rights, Box<dyn std::error::Error + Send + Sync>> {
    if text.trim().is_empty() {
        Err("give a scope, as in storage.read:/inputs".into())
    } else {
        Ok(text.parse()?)
    }
}

fn lifetime(text: &str) -> Result<Duration, &'static str> {
    let is_usable = |it: &Duration| (1..100 * 365 * 24 * 3600).contains(&it.as_secs());
    let duration = humantime::parse_duration(text.trim()).ok().filter(is_usable);
    duration
        .ok_or("give a time from a second to a hundred years, with its unit, as in 90m, 12h or 2d")
}
