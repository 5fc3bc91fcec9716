//! WebDAV's methods, headers and status codes. RFC 4918, 9 and 10. The XML is in `webdav`.

use bytes::BytesMut;
use gass_core::internal::transfer::Extension;
use gass_core::transfer::{DavMethod, Denial, Depth, Description, Properties, Violation};
use url::{Position, Url};

use super::fields::Framing;
use super::{malformed, put, target};
use crate::transfer::webdav;

/// The WebDAV fields of a request, as they came.
#[derive(Default)]
pub(super) struct DavFields<'a> {
    pub(super) depth: Option<&'a [u8]>,
    pub(super) destination: Option<&'a [u8]>,
    pub(super) overwrite: Option<&'a [u8]>,
    pub(super) has_if: bool,
    pub(super) extension: Option<&'a [u8]>,
}

impl DavFields<'_> {
    /// The request, but for what its body says. `None` if the method is not one of WebDAV's.
    pub(super) fn parse(
        &self,
        method: &[u8],
        base: &Url,
        host: Option<&[u8]>,
    ) -> Result<Option<DavMethod>, Violation> {
        if let Some(extension) = self.extension(method) {
            return Ok(Some(DavMethod::Extension(extension)));
        }
        let method = match method {
            b"OPTIONS" => DavMethod::Options,
            b"PROPFIND" => {
                DavMethod::Propfind { depth: self.depth()?, properties: Properties::All }
            }
            b"PROPPATCH" => DavMethod::Proppatch(Vec::new()),
            b"MKCOL" => DavMethod::Mkcol,
            b"DELETE" => DavMethod::Delete(self.depth()?),
            b"COPY" if self.depth()? == Depth::One => {
                return Err(malformed("The Depth of a COPY is 0 or infinity"));
            }
            b"COPY" => DavMethod::Copy {
                destination: self.destination(base, host)?,
                overwrite: self.overwrite()?,
                depth: self.depth()?,
            },
            b"MOVE" => DavMethod::Move {
                destination: self.destination(base, host)?,
                overwrite: self.overwrite()?,
            },
            _ => return Ok(None),
        };
        // Ignoring it would do what the client wanted done only on a condition.
        if self.has_if && !method.is_safe() {
            return Err(Violation::new(501, "The If header is not supported; use If-Match"));
        }
        Ok(Some(method))
    }

    /// A header that cannot be read is ignored, as it would be by another server.
    pub(super) fn extension(&self, method: &[u8]) -> Option<Extension> {
        Extension::parse(str::from_utf8(method).ok()?, str::from_utf8(self.extension?).ok()?)
    }

    fn depth(&self) -> Result<Depth, Violation> {
        match self.depth.map(<[u8]>::to_ascii_lowercase).as_deref() {
            Some(b"0") => Ok(Depth::Zero),
            Some(b"1") => Ok(Depth::One),
            Some(b"infinity") | None => Ok(Depth::Infinity),
            Some(_) => Err(malformed("Depth is not 0, 1 or infinity")),
        }
    }

    fn overwrite(&self) -> Result<bool, Violation> {
        match self.overwrite {
            Some(b"T" | b"t") | None => Ok(true),
            Some(b"F" | b"f") => Ok(false),
            Some(_) => Err(malformed("Overwrite is not T or F")),
        }
    }

    /// One on this server gets the origin of `base`, whatever name the client knows it by.
    fn destination(&self, base: &Url, host: Option<&[u8]>) -> Result<Url, Violation> {
        let written = self.destination.ok_or_else(|| malformed("The Destination is missing"))?;
        if written.starts_with(b"/") && !written.starts_with(b"//") {
            return target::decode(base, written, false);
        }
        let (url, slashes) = (base.join(&String::from_utf8_lossy(written)).ok())
            .zip(memchr::memmem::find(written, b"//"))
            .ok_or_else(|| malformed("The Destination is neither a URL nor an absolute path"))?;
        // Behind a proxy that ends TLS the scheme differs, so only the host and port are compared.
        let named = format!("{}://{}", url.scheme(), String::from_utf8_lossy(host.unwrap_or(b"")));
        let is_here = |own: &Url| own[..Position::BeforePath] == url[..Position::BeforePath];
        match is_here(base) || Url::parse(&named).is_ok_and(|named| is_here(&named)) {
            true => target::decode(base, target::after_authority(&written[slashes + 2..]), false),
            false => Ok(url),
        }
    }
}

/// Adds what the body of a request says.
pub(super) fn with_body(method: &DavMethod, body: &[u8]) -> Result<DavMethod, Violation> {
    match method {
        DavMethod::Propfind { depth, .. } => {
            Ok(DavMethod::Propfind { depth: *depth, properties: webdav::parse_propfind(body)? })
        }
        DavMethod::Proppatch(_) => webdav::parse_proppatch(body).map(DavMethod::Proppatch),
        DavMethod::Extension(extension) => (extension.with_body(body).map(DavMethod::Extension))
            .ok_or_else(|| malformed("The body is not a list of paths")),
        _ if body.is_empty() => Ok(method.clone()),
        _ => Err(Violation::new(415, format!("A {} takes no body", method.name()))),
    }
}

/// Writes the last fields of a request, the empty line and the body.
pub(super) fn encode_request_end(method: &DavMethod, output: &mut BytesMut) {
    let (depth, body) = match method {
        DavMethod::Propfind { depth, properties } => {
            (Some(*depth), webdav::encode_propfind(properties))
        }
        DavMethod::Proppatch(names) => (None, webdav::encode_proppatch(names)),
        DavMethod::Delete(depth) | DavMethod::Copy { depth, .. } => (Some(*depth), String::new()),
        DavMethod::Extension(extension) => {
            put(output, format_args!("{}: {extension}\r\n", Extension::HEADER));
            (None, extension.body())
        }
        _ => (None, String::new()),
    };
    output.extend_from_slice(match depth {
        Some(Depth::Zero) => b"Depth: 0\r\n",
        Some(Depth::One) => b"Depth: 1\r\n",
        Some(Depth::Infinity) => b"Depth: infinity\r\n",
        None => b"",
    });
    if let DavMethod::Copy { destination, overwrite, .. }
    | DavMethod::Move { destination, overwrite } = method
    {
        let overwrite = if *overwrite { 'T' } else { 'F' };
        put(output, format_args!("Destination: {destination}\r\nOverwrite: {overwrite}\r\n"));
    }
    if !body.is_empty() {
        let is_xml = !matches!(method, DavMethod::Extension(_));
        let kind = if is_xml { "application/xml; charset=utf-8" } else { "text/plain" };
        put(output, format_args!("Content-Type: {kind}\r\n"));
        Framing::Sized(body.len() as u64).encode_header(output);
    }
    put(output, format_args!("\r\n{body}"));
}

/// The status with which a server says that it has done as it was asked.
pub(super) fn status(method: &DavMethod, answer: &Description) -> (u16, &'static str) {
    match method {
        DavMethod::Propfind { .. } | DavMethod::Proppatch(_) => (207, "Multi-Status"),
        DavMethod::Options | DavMethod::Extension(_) => (200, "OK"),
        // A 204 cannot have the body that a handler is about to send.
        _ if answer.length() != Some(0) => (200, "OK"),
        DavMethod::Delete(_) => (204, "No Content"),
        _ if answer.has_replaced() => (204, "No Content"),
        _ => (201, "Created"),
    }
}

/// Checks that a 2xx status means that all of the request was done.
pub(super) fn check_success(method: &DavMethod, code: u16, is_html: bool) -> Result<(), Denial> {
    let name = method.name();
    match (method, code) {
        (DavMethod::Propfind { .. } | DavMethod::Proppatch(_), 207) => Ok(()),
        // Some servers answer any method as if it were a get.
        (DavMethod::Propfind { .. } | DavMethod::Proppatch(_), _) => {
            Err(Denial::new(501, format!("The answer to {name} is {code}, which is not WebDAV")))
        }
        (_, 201 | 204) => Ok(()),
        // A page is more likely to ask for a login than to say that a change is made.
        (_, 200) if method.is_safe() || !is_html => Ok(()),
        (_, 207) => Err(Denial::new(
            207,
            format!("The {name} failed for some of the files, and was done for others"),
        )),
        _ => Err(Denial::new(code, format!("The server does not say that the {name} is done"))),
    }
}
