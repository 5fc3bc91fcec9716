//! The keys, region and endpoint for S3, as Amazon's tools find them: in variables, and then in a
//! profile of the files `credentials` and `config`.

use std::collections::BTreeMap;
use std::fmt;

use url::Url;

use super::CredentialError;
use crate::printable;
use crate::saved_text::decode_saved_text;

/// Ways to get keys that a profile can name, and gass does not have.
const UNSUPPORTED: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "credential_process"];

/// The sections of a file. A nested setting is named `OUTER.INNER`.
#[derive(Default)]
pub struct AwsFile(BTreeMap<String, BTreeMap<String, String>>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AwsSettings {
    /// Requests that are not signed can do without.
    pub keys: Result<AwsKeys, CredentialError>,
    pub region: String,
    pub endpoint: Option<Url>,
    pub ca_bundle: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct AwsKeys {
    pub id: String,
    pub secret: String,
    pub token: Option<String>,
}

impl AwsFile {
    /// Reads a file, however it was saved. An error never quotes it.
    pub fn from_saved(content: &[u8]) -> Result<Self, CredentialError> {
        let (mut sections, text) = (Self::default().0, decode_saved_text(content));
        // The present section, and the setting with no value that later lines are indented below.
        let (mut section, mut outer) = (None, None);
        for (number, whole) in (1..).zip(text.lines()) {
            let (line, indent) =
                (without_comment(whole).trim(), whole.len() - whole.trim_start().len());
            outer.take_if(|(_, outer_indent)| !line.is_empty() && indent <= *outer_indent);
            let header = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
            match (header, line.split_once('='), &section) {
                _ if line.is_empty() => {}
                (Some(name), ..) => {
                    let name = name.split_whitespace().map(unquoted).collect::<Vec<_>>().join(" ");
                    sections.entry(name.clone()).or_default();
                    (section, outer) = (Some(name), None);
                }
                (_, Some((name, value)), Some(section)) => {
                    let (name, value) = (name.trim().to_ascii_lowercase(), unquoted(value.trim()));
                    match &outer {
                        None if value.is_empty() && !name.starts_with("aws_") => {
                            outer = Some((name, indent))
                        }
                        outer => {
                            let name = outer
                                .as_ref()
                                .map_or(name.clone(), |(it, _)| format!("{it}.{name}"));
                            sections.entry(section.clone()).or_default().insert(name, value.into());
                        }
                    }
                }
                (_, Some(_), None) => {
                    return Err(bad(format!("line {number} comes before any [profile]")));
                }
                _ => {
                    return Err(bad(format!(
                        "line {number} is neither [profile] nor name = value"
                    )));
                }
            }
        }
        Ok(Self(sections))
    }
}

impl AwsSettings {
    pub fn resolve(
        variables: &BTreeMap<String, String>,
        credentials: &AwsFile,
        config: &AwsFile,
    ) -> Result<Self, CredentialError> {
        let variable =
            |name: &str| variables.get(name).map(|it| it.trim()).filter(|it| !it.is_empty());
        let name = variable("AWS_PROFILE").or(variable("AWS_DEFAULT_PROFILE")).unwrap_or("default");
        let sections =
            [credentials.0.get(name), config.0.get(&format!("profile {name}")), config.0.get(name)];
        if name != "default" && sections.iter().all(Option::is_none) {
            return Err(bad(format!("there is no profile '{}'", printable(name))));
        }
        let setting = |name: &str| {
            sections
                .iter()
                .flatten()
                .find_map(|it| it.get(name).filter(|it| !it.is_empty()))
                .map(String::as_str)
        };
        let keys = match AwsKeys::find(variable, str::to_ascii_uppercase).transpose() {
            Some(keys) => keys,
            None => match UNSUPPORTED.into_iter().find(|it| setting(it).is_some()) {
                Some(way) => Err(bad(format!(
                    "the profile '{}' uses {way}, which is not supported; \
                     `aws configure export-credentials --format env` prints its keys",
                    printable(name)
                ))),
                None => AwsKeys::find(setting, str::to_owned)
                    .and_then(|keys| keys.ok_or(CredentialError::NoAwsKeys)),
            },
        };

        let region =
            variable("AWS_REGION").or(variable("AWS_DEFAULT_REGION")).or(setting("region"));
        let region = region.unwrap_or("us-east-1");
        if !region.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it)) {
            return Err(bad("a region has only letters, digits, - and _"));
        }
        let services = setting("services").and_then(|it| config.0.get(&format!("services {it}")));
        let endpoint = (variable("AWS_ENDPOINT_URL_S3").or(variable("AWS_ENDPOINT_URL")))
            .or(variable("AWS_ENDPOINT"))
            .or(services.and_then(|it| it.get("s3.endpoint_url")).map(String::as_str))
            .or(setting("s3.endpoint_url").or(setting("endpoint_url")));
        Ok(Self {
            keys,
            region: region.into(),
            endpoint: endpoint.map(parse_endpoint).transpose()?,
            ca_bundle: variable("AWS_CA_BUNDLE").or(setting("ca_bundle")).map(String::from),
        })
    }
}

impl AwsKeys {
    fn find<'a>(
        get: impl Fn(&str) -> Option<&'a str>,
        spell: fn(&str) -> String,
    ) -> Result<Option<Self>, CredentialError> {
        let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"].map(spell);
        let is_bad = |name: &&String| {
            get(name).is_some_and(|it| !it.bytes().all(|it| it.is_ascii_graphic()))
        };
        if let Some(name) = names.iter().find(is_bad) {
            return Err(bad(format!("{name} has a character that is not visible ASCII")));
        }
        match names.each_ref().map(|name| get(name).map(String::from)) {
            [Some(id), Some(secret), token] => Ok(Some(Self { id, secret, token })),
            [None, None, _] => Ok(None),
            [Some(_), None, _] => Err(bad(format!("{} is set, but not {}", names[0], names[1]))),
            [None, Some(_), _] => Err(bad(format!("{} is set, but not {}", names[1], names[0]))),
        }
    }
}

impl fmt::Debug for AwsKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AwsKeys").field("id", &self.id).finish_non_exhaustive()
    }
}

impl fmt::Debug for AwsFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}

fn parse_endpoint(text: &str) -> Result<Url, CredentialError> {
    let is_usable = |url: &Url| {
        let is_plain = |it: u8| it.is_ascii_alphanumeric() || b"-._~:/[]".contains(&it);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(is_plain)
    };
    let form = "the endpoint is not of the form https://HOST[:PORT] or http://HOST[:PORT]";
    Url::parse(text).ok().filter(is_usable).ok_or_else(|| bad(form))
}

/// A comment starts a line, or follows a blank.
fn without_comment(line: &str) -> &str {
    let starts =
        |&(at, _): &(usize, _)| line[..at].chars().next_back().is_none_or(char::is_whitespace);
    line.match_indices(['#', ';']).find(starts).map_or(line, |(at, _)| &line[..at])
}

fn unquoted(text: &str) -> &str {
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or(inside('\'')).unwrap_or(text)
}

fn bad(cause: impl Into<String>) -> CredentialError {
    CredentialError::BadAwsSetting(cause.into())
}
