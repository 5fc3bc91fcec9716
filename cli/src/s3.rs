//! The options for `s3://` URLs.

use clap::Args;
use gass_actix::transfer::S3Settings;

#[derive(Debug, Args)]
#[command(next_help_heading = "Object stores")]
pub(crate) struct S3Options {
    /// Use no keys with s3:// URLs, as for a public bucket [default: $AWS_ACCESS_KEY_ID, ~/.aws]
    #[arg(long)]
    no_sign: bool,
    /// If there are no keys for S3, ask the cloud's metadata service for some
    #[arg(long, conflicts_with = "no_sign")]
    instance_credentials: bool,
}

impl S3Options {
    pub(crate) fn settings(&self) -> S3Settings {
        S3Settings::from_environment()
            .sign(!self.no_sign)
            .instance_credentials(self.instance_credentials)
    }
}
