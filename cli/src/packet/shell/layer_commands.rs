//! `PACKET MAPPER COMMAND ...`

use gass_actix::packet::{Form, Mapper, Packet, escape};

use super::arguments::{Arguments, Usage, text, unknown};
use crate::outcome::Failure;
use crate::packet::describe;

pub(super) const USAGES: [Usage; 7] = [
    ("offset", "?offset?"),
    ("configure", "?field? ?value? ?...?"),
    ("getraw", "?field?"),
    ("getverbose", "?field?"),
    ("help", "?field?"),
    ("length", ""),
    ("checksum", ""),
];

pub(super) fn run(
    packet: &mut Packet,
    name: &str,
    mapper: Mapper<'_>,
    given: &Arguments<'_>,
) -> Result<Option<String>, Failure> {
    let read = |packet: &Packet, form| {
        let layer = packet.layer(name)?;
        Ok(Some(match given.text(0) {
            Some(path) => layer.get(&path)?.format(form),
            None => layer.format(form)?,
        }))
    };
    match (given.command, &given.values[..]) {
        ("offset", _) => {
            given.size(0)?.map(|offset| packet.move_layer(name, offset)).transpose()?;
            Ok(Some(packet.layer(name)?.range().start.to_string()))
        }
        ("configure", [] | [_]) => read(packet, Form::Plain),
        ("configure", words) => configure(packet, name, words).map(|()| None),
        ("getraw", _) => read(packet, Form::Raw),
        ("getverbose", _) => read(packet, Form::Verbose),
        ("help", []) => {
            let fields: Vec<_> =
                mapper.fields().map(|field| format!("-{}", field.name())).collect();
            Ok(Some(format!("{{{}}} {{{}}}", fields.join(" "), mapper.spec())))
        }
        ("help", [wanted, ..]) => {
            let wanted = wanted.strip_prefix(b"-").unwrap_or(wanted);
            let field = mapper.fields().find(|field| field.name().as_bytes() == wanted);
            let field = field.ok_or_else(|| {
                unknown("field", wanted, mapper.fields().map(|it| it.name().into()))
            })?;
            Ok(Some(describe::field(&field)))
        }
        ("length", _) => Ok(packet.fix_lengths(name).map(|()| None)?),
        _ => Ok(packet.fix_checksums(name).map(|()| None)?),
    }
}

/// Sets all of the fields, or none.
fn configure(packet: &mut Packet, layer: &str, words: &[&[u8]]) -> Result<(), Failure> {
    let (mut changed, (pairs, odd)) = (packet.clone(), words.as_chunks());
    if let [field] = odd {
        return Err(format!("{} has no value", escape(field)).into());
    }
    for [field, value] in pairs {
        changed.set(&format!("{layer}.{}", text(field).trim_start_matches('-')), text(value))?;
    }
    *packet = changed;
    Ok(())
}
