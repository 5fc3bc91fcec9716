//! [`DisplayField`]: a field by Wireshark's name for it.

use super::builtin::{BUILTINS, Builtin, full_uri};
use super::declared::Declared;
use super::protocols::{carried, protocols};
use super::scalar::Scalar;
use crate::packet::definition::{MapperId, ValueType};
use crate::packet::error::Error;
use crate::packet::mappers::Mappers;
use crate::packet::reassembly::{Needs, Reassembled};
use crate::packet::suggestions::did_you_mean;

const APPLICATION_DATA: i128 = 23;

/// A field or a protocol, as `tshark -e` and display filters name it.
#[derive(Clone, Debug)]
pub struct DisplayField {
    name: String,
    pub(super) value_type: ValueType,
    builtin: Option<Builtin>,
    /// Its own declaration, or those of the fields that a builtin one reads.
    declared: Vec<Declared>,
}

/// Every name that [`DisplayField`] has for the shipped mappers, sorted.
pub fn display_names(mappers: &Mappers) -> Vec<&str> {
    let definitions = &mappers.definitions;
    let declared = definitions.mappers.iter().flat_map(|it| &it.display_names).map(|it| &it.name);
    let mut names: Vec<_> =
        declared.chain(definitions.aliases.keys()).map(String::as_str).collect();
    names.extend(BUILTINS.iter().map(|it| it.0));
    names.sort_unstable();
    names.dedup();
    names
}

/// Whether a path for `--fields` is also the name of a Wireshark field that has another value.
pub fn has_other_meaning(mappers: &Mappers, path: &str) -> bool {
    let Ok(selector) = mappers.selector(path) else { return path == "frame.protocols" };
    let is_other = match Declared::of_name(&mappers.definitions, path) {
        Some(declared) => !declared.is_same_as(&selector),
        None => BUILTINS.iter().any(|it| it.0 == path),
    };
    is_other && !mappers.definitions.aliases.contains_key(path)
}

impl DisplayField {
    /// Looks a name up. A mapper that declares no display names has its own name and paths instead.
    pub fn new(mappers: &Mappers, name: &str) -> Result<Self, Error> {
        Self::find(mappers, name).ok_or_else(|| {
            let hint = match mappers.selector(name) {
                Ok(_) => "; it is a path for --fields and --filter".into(),
                Err(unknown) if plain_mapper(mappers, name).is_some() => return unknown,
                Err(_) => did_you_mean(name, display_names(mappers)),
            };
            let reason =
                format!("this is not one of the Wireshark fields that gass supports{hint}");
            Error::BadPath { path: name.into(), reason }
        })
    }

    pub(super) fn find(mappers: &Mappers, name: &str) -> Option<Self> {
        let builtin = BUILTINS.iter().find(|it| it.0 == name);
        let declared = match builtin.map(|it| it.2) {
            None => vec![declared(mappers, name)?],
            Some(Builtin::From(other, _)) => vec![declared(mappers, other)?],
            Some(Builtin::TlsType { .. }) => {
                vec![Declared::of_selector(&mappers.selector("tls.type").ok()?)]
            }
            Some(Builtin::Http(_)) => vec![declared(mappers, "http")?],
            Some(Builtin::FullUri) => {
                let parts = ["http.request.method", "http.request.uri", "http.host"];
                parts.iter().map(|name| declared(mappers, name)).collect::<Option<_>>()?
            }
            Some(Builtin::Protocols) => vec![Declared::of_mappers(&mappers.definitions, |_| true)],
            Some(_) => Vec::new(),
        };
        let value_type = builtin.map_or_else(|| declared[0].value_type, |it| it.1);
        Some(Self { name: name.into(), value_type, builtin: builtin.map(|it| it.2), declared })
    }

    /// What it needs of a reassembler.
    pub fn needs(&self) -> Needs {
        Needs {
            mappers: self.declared.iter().flat_map(Declared::mappers).collect(),
            tcp: matches!(
                self.builtin,
                Some(Builtin::Tcp(_) | Builtin::TcpStream | Builtin::Finding(_))
            ),
            udp: matches!(self.builtin, Some(Builtin::Udp(_))),
            dns: matches!(self.builtin, Some(Builtin::Dns(_))),
            tls_version: matches!(self.builtin, Some(Builtin::TlsType { .. })),
        }
    }

    /// Appends its values with commas between them, as `tshark -T fields` does. Numbers are decimal,
    /// and a protocol is its name.
    pub fn write(&self, packet: &Reassembled<'_>, text: &mut String) {
        let mut separator = "";
        self.read(packet, None, &mut |value| {
            text.push_str(std::mem::replace(&mut separator, ","));
            match self.value_type {
                ValueType::Protocol => text.push_str(&self.name),
                value_type => value.write(value_type, text),
            }
        });
    }

    /// Calls `each` with its values, or only those in the `nth` layer that has any.
    pub(super) fn read<'a>(
        &self,
        packet: &Reassembled<'a>,
        nth: Option<i32>,
        each: &mut dyn FnMut(Scalar<'a>),
    ) {
        let Reassembled { frame, decoded, facts } = packet;
        let mut numbers = |numbers: &mut dyn ExactSizeIterator<Item = i128>| {
            let count = numbers.len() as i32;
            let is_wanted = |at: i32| nth.is_none_or(|nth| nth == at || nth == at - count - 1);
            (1..)
                .zip(numbers)
                .filter(|it| is_wanted(it.0))
                .for_each(|it| each(Scalar::Number(it.1)));
        };
        match self.builtin {
            None => self.read_declared(packet, nth, each),
            Some(Builtin::Frame(get)) => numbers(&mut get(packet).into_iter()),
            Some(Builtin::FrameBytes) => each(Scalar::Layer(frame.bytes, frame.bytes.len())),
            Some(Builtin::Protocols) => each(Scalar::Bytes(protocols(packet).into_bytes().into())),
            Some(Builtin::Tcp(get)) => numbers(&mut facts.tcp.as_ref().and_then(get).into_iter()),
            Some(Builtin::TcpStream) => {
                let stream = facts.tcp.as_ref().map(|tcp| tcp.flow.stream).or(facts.quoted_stream);
                numbers(&mut stream.map(i128::from).into_iter());
            }
            Some(Builtin::Finding(any)) => {
                let found =
                    facts.tcp.as_ref().filter(|tcp| any.iter().any(|&it| tcp.findings.has(it)));
                numbers(&mut found.map(|_| 1).into_iter());
            }
            Some(Builtin::Udp(get)) => numbers(&mut facts.udp.iter().map(get)),
            Some(Builtin::Dns(get)) => numbers(&mut facts.dns.iter().map(get)),
            Some(Builtin::Http(get)) => numbers(&mut facts.http.iter().map(get)),
            Some(Builtin::TlsType { is_opaque }) => {
                let is_tls13 = facts.tcp.as_ref().is_some_and(|tcp| tcp.is_tls13);
                self.declared[0].read(decoded, nth, &mut |value| {
                    if is_opaque == (is_tls13 && value == Scalar::Number(APPLICATION_DATA)) {
                        each(value);
                    }
                });
            }
            Some(Builtin::From(_, make)) => {
                self.declared[0]
                    .read(decoded, nth, &mut |value| make(value).into_iter().for_each(&mut *each));
            }
            Some(Builtin::FullUri) => self.read_full_uris(packet, nth, each),
        }
    }

    fn read_declared<'a>(
        &self,
        packet: &Reassembled<'a>,
        nth: Option<i32>,
        each: &mut dyn FnMut(Scalar<'a>),
    ) {
        let (declared, mut is_found) = (&self.declared[0], false);
        declared.read(&packet.decoded, nth, &mut |value| {
            is_found = true;
            each(value);
        });
        // A segment from the middle of a message belongs to its protocol too.
        if let Some(tcp) =
            packet.facts.tcp.as_ref().filter(|_| self.value_type == ValueType::Protocol)
            && !is_found
            && nth.is_none()
            && carried(packet) == Some(&self.name)
        {
            each(Scalar::Layer(
                &packet.decoded.bytes[tcp.segment.data.clone()],
                tcp.segment.data.len(),
            ));
        }
    }

    fn read_full_uris<'a>(
        &self,
        packet: &Reassembled<'a>,
        nth: Option<i32>,
        each: &mut dyn FnMut(Scalar<'a>),
    ) {
        for layer in self.declared[0].layers(&packet.decoded, nth) {
            let [method, uri, host] = [0, 1, 2].map(|part| {
                let mut last = None;
                self.declared[part]
                    .read_layer(&packet.decoded, layer, &mut |value| last = Some(value));
                last
            });
            if let (Some(method), Some(uri), Some(host)) = (method, uri, host) {
                each(full_uri(method.bytes(), uri.bytes(), host.bytes()));
            }
        }
    }
}

fn declared(mappers: &Mappers, name: &str) -> Option<Declared> {
    let definitions = &mappers.definitions;
    Declared::of_name(definitions, name).or_else(|| match plain_mapper(mappers, name) {
        Some(mapper) if !name.contains('.') => {
            Some(Declared::of_mappers(definitions, |id| id == mapper))
        }
        None if !definitions.aliases.contains_key(name) => None,
        _ => mappers.selector(name).ok().map(|selector| Declared::of_selector(&selector)),
    })
}

/// The mapper that a name starts with, if it declares no display names.
fn plain_mapper(mappers: &Mappers, name: &str) -> Option<MapperId> {
    let id = *mappers.definitions.by_name.get(name.split('.').next()?)?;
    mappers.definitions.mappers[id].display_names.is_empty().then_some(id)
}
