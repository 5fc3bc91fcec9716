//! Extracts the reason for a 401 or 403 from the response, as the status line seldom gives it.

use memchr::memmem;

/// Bytes read of a refusal's body.
pub(super) const MAX_BODY: usize = 16 * 1024;

/// `error_description`, or else `error`, from `WWW-Authenticate`. RFC 6750, 3.
pub(super) fn in_challenges(challenges: &[&[u8]]) -> Option<String> {
    let parameter = |name: &str| {
        let value = challenges
            .iter()
            .find_map(|it| Some(&it[memmem::find(it, name.as_bytes())? + name.len()..]))?;
        let value = String::from_utf8_lossy(value);
        match value.strip_prefix('"') {
            Some(quoted) => quoted.split('"').next().map(String::from),
            None => value.split([',', ' ']).next().map(String::from),
        }
    };
    parameter("error_description=").or_else(|| parameter("error="))
}

/// The message in a body of plain text, JSON or S3's XML. The rest of those may quote credentials.
pub(super) fn in_body(body: &[u8]) -> Option<String> {
    let text = str::from_utf8(body).ok()?.trim();
    match text.chars().next()? {
        '<' => ["Message", "Code"].iter().find_map(|name| {
            let (_, rest) = text.split_once(&format!("<{name}>"))?;
            rest.split('<').next().filter(|it| !it.is_empty()).map(String::from)
        }),
        '{' => {
            let object: serde_json::Value = serde_json::from_str(text).ok()?;
            let names = ["error_description", "message", "detail", "error"];
            names.iter().find_map(|name| object[name].as_str()).map(String::from)
        }
        _ => text.lines().next().map(String::from),
    }
}

/// Joins a reason phrase and the server's further detail.
pub(super) fn join(phrase: &str, detail: Option<String>) -> String {
    match detail.filter(|detail| !phrase.contains(detail.as_str())) {
        Some(detail) if !phrase.is_empty() => format!("{phrase}: {detail}"),
        detail => detail.unwrap_or_else(|| phrase.into()),
    }
}
