//! The options of `gass serve` that give rights by path.

use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use gass_actix::transfer::{Issuer, ListenerBuilder, Rights, Subject};

/// The options, with each `--issuer` joined to those that follow it.
#[derive(Debug)]
pub(crate) struct RightsOptions {
    flags: RightsFlags,
    issuers: Vec<Issuer>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Rights by path")]
struct RightsFlags {
    /// Accept the WLCG tokens that this issuer signs, for the paths that they name
    #[arg(long, value_name = "URL", conflicts_with = "anonymous")]
    issuer: Vec<String>,
    /// The JWKS of the --issuer before it [default: by OpenID discovery]
    #[arg(long, value_name = "FILE", requires = "issuer")]
    issuer_keys: Vec<PathBuf>,
    /// Confine the --issuer before it to this directory, where its paths then start
    #[arg(long, value_name = "PATH", requires = "issuer", value_parser = path)]
    issuer_root: Vec<String>,
    /// Trust these CAs in discovery [default: the system's]
    #[arg(long, value_name = "FILE|DIR", requires = "issuer")]
    issuer_ca: Option<PathBuf>,
    /// Accept tokens for this audience, beside those that are for any
    #[arg(long, value_name = "TEXT", requires = "issuer")]
    audience: Vec<String>,
    /// Give a certificate's holder these rights, as in '/O=Lab/CN=worker=storage.read:/inputs'
    #[arg(long, value_name = "SUBJECT=SCOPES", value_parser = grant, conflicts_with = "anonymous")]
    grant: Vec<(Subject, Rights)>,
    /// Let anyone read below this path; all else then needs credentials
    #[arg(long, value_name = "PATH", value_parser = path, conflicts_with = "anonymous")]
    public: Vec<String>,
}

impl RightsOptions {
    pub(crate) fn has_issuers(&self) -> bool {
        !self.issuers.is_empty()
    }

    pub(crate) fn has_grants(&self) -> bool {
        !self.flags.grant.is_empty()
    }

    /// Whoever could replace one of these could give themselves any right.
    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.flags.issuer_keys.iter().chain(&self.flags.issuer_ca)
    }

    pub(crate) fn apply(&self, listener: ListenerBuilder) -> ListenerBuilder {
        let RightsFlags { audience, grant, public, .. } = &self.flags;
        let listener = self.issuers.iter().cloned().fold(listener, ListenerBuilder::issuer);
        let listener = audience.iter().fold(listener, ListenerBuilder::audience);
        let listener =
            grant.iter().cloned().fold(listener, |it, (subject, rights)| it.grant(subject, rights));
        public.iter().fold(listener, |it, path| it.public(path).expect("the path has been checked"))
    }
}

impl FromArgMatches for RightsOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let flags = RightsFlags::from_arg_matches(matches)?;
        let places = |name| matches.indices_of(name).into_iter().flatten();
        // The number of each value's issuer: the last before it, or the only one.
        let owners = |name: &'static str| {
            let owner = |at| places("issuer").filter(|&it| it < at).count().checked_sub(1);
            let only = (flags.issuer.len() == 1).then_some(0);
            let owners: Option<Vec<_>> = places(name).map(|at| owner(at).or(only)).collect();
            owners.filter(|all| all.is_sorted_by(|one, next| one < next)).ok_or_else(|| {
                let message =
                    format!("give each --{} after its own --issuer", name.replace('_', "-"));
                clap::Error::raw(ErrorKind::ArgumentConflict, message)
            })
        };
        let new = |name: &String| {
            flags.issuer_ca.iter().fold(Issuer::new(name.trim()), Issuer::trust_path)
        };
        let mut issuers: Vec<_> = flags.issuer.iter().map(new).collect();
        for (owner, file) in owners("issuer_keys")?.into_iter().zip(&flags.issuer_keys) {
            issuers[owner] = issuers[owner].clone().keys_file(file);
        }
        for (owner, root) in owners("issuer_root")?.into_iter().zip(&flags.issuer_root) {
            issuers[owner] = issuers[owner].clone().root(root).expect("the path has been checked");
        }
        Ok(Self { flags, issuers })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for RightsOptions {
    fn augment_args(command: Command) -> Command {
        RightsFlags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        RightsFlags::augment_args_for_update(command)
    }
}

fn path(text: &str) -> Result<String, &'static str> {
    let is_path = Rights::to_read(text.trim()).is_ok();
    is_path
        .then(|| text.trim().into())
        .ok_or("give a path from the top of the site, as in /inputs, without . or ..")
}

/// A subject has `=` in it too, and so may a path.
fn grant(text: &str) -> Result<(Subject, Rights), Box<dyn std::error::Error + Send + Sync>> {
    let starts_scopes = |&(at, _): &(usize, _)| text[at + 1..].trim_start().starts_with("storage.");
    let form = "give a subject and scopes, as in '/O=Lab/CN=worker=storage.read:/inputs'";
    let (at, _) = text.match_indices('=').find(starts_scopes).ok_or(form)?;
    Ok((text[..at].parse()?, text[at + 1..].parse::<Rights>()?))
}
