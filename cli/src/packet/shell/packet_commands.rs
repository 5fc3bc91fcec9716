//! `PACKET COMMAND ...`

use gass_actix::packet::{ByteOrder, Filter, Mappers, Packet, Placing};

use super::arguments::{Arguments, Usage, fitted, text};
use crate::outcome::Failure;

pub(super) const USAGES: [Usage; 26] = [
    ("size/resize", "?size?"),
    ("fill", "value"),
    ("get8/getchar", "?-offset n?"),
    ("get16/getshort", "?-offset n? ?-littleendian?"),
    ("get32/getint", "?-offset n? ?-littleendian?"),
    ("get64", "?-offset n? ?-littleendian?"),
    ("getbytes/getdata", "?-offset n? ?-size n?"),
    ("gettext", "?-offset n? ?-size n?"),
    ("getstring", "?-offset n?"),
    ("setfrom", "string"),
    ("set8/setchar", "?-offset n? value"),
    ("set16/setshort", "?-offset n? ?-littleendian? value"),
    ("set32/setint", "?-offset n? ?-littleendian? value"),
    ("set64", "?-offset n? ?-littleendian? value"),
    ("setbytes/setdata", "?-offset n? ?-size n? string"),
    ("setstring", "?-offset n? string"),
    ("clone", "packet"),
    ("find", "?-offset n? ?-size n? pattern"),
    ("rfind", "?-offset n? ?-size n? pattern"),
    ("match", "filter"),
    ("newmapper", "mapper ?-offset n? ?-parent mapper? ?-setdefaults?"),
    ("deletemappers/deletemapper", "?mapper...?"),
    ("mappers", ""),
    ("decodefrom", "mapper ?-offset n? ?-parent mapper?"),
    ("data", "?string? ?offset?"),
    ("fix", ""),
];

/// Runs any packet command except `clone`, which needs a second packet.
pub(super) fn run(
    packet: &mut Packet,
    mappers: &Mappers,
    given: &Arguments<'_>,
) -> Result<Option<Vec<u8>>, Failure> {
    let (value, name) =
        (given.values.first().copied().unwrap_or_default(), || given.text(0).unwrap_or_default());
    let (at, size) = (given.size_option("-offset")?, given.size_option("-size")?);
    let order = given.option("-littleendian").map_or(ByteOrder::Big, |_| ByteOrder::Little);
    let offset = at.unwrap_or(0);
    let room = packet.size().saturating_sub(offset);
    let (exactly, at_most) =
        (offset..offset + size.unwrap_or(room), size.unwrap_or(room).min(room));
    let position = |found: Option<usize>| found.map_or(-1, |at| at as i64).to_string();
    let result = match given.command {
        "size" => packet
            .resize(given.size(0)?.unwrap_or(packet.size()))
            .map(|()| packet.size())?
            .to_string(),
        "fill" => {
            fitted(value, 1).map(|byte| byte as u8).inspect(|&byte| packet.fill(byte))?.to_string()
        }
        "get8" => packet.get8(offset)?.to_string(),
        "get16" => packet.get16(offset, order)?.to_string(),
        "get32" => packet.get32(offset, order)?.to_string(),
        "get64" => packet.get64(offset, order)?.to_string(),
        "getbytes" => return Ok(Some(packet.get_bytes(exactly)?.into())),
        "gettext" => packet.get_text(exactly)?,
        "getstring" => return Ok(Some(packet.get_string(offset)?.into())),
        "setfrom" => packet.set_from(value).map(|()| packet.size())?.to_string(),
        "set8" => packet.set8(offset, fitted(value, 1)? as u8).map(|()| "1")?.into(),
        "set16" => packet.set16(offset, order, fitted(value, 2)? as u16).map(|()| "2")?.into(),
        "set32" => packet.set32(offset, order, fitted(value, 4)? as u32).map(|()| "4")?.into(),
        "set64" => packet.set64(offset, order, fitted(value, 8)?).map(|()| "8")?.into(),
        "setbytes" => {
            let length = value.len().min(at_most);
            packet.set_bytes(offset, &value[..length]).map(|()| length)?.to_string()
        }
        "setstring" => packet.set_string(offset, value).map(|()| value.len() + 1)?.to_string(),
        "find" => position(packet.find(value, offset..offset + at_most)?),
        "rfind" => position(packet.rfind(value, offset..offset + at_most)?),
        "match" => u8::from(packet.matches(&Filter::new(mappers, &name())?)).to_string(),
        "newmapper" => packet.add_layer(&name(), placing(given, at))?,
        "decodefrom" if at.is_none() && given.option("-parent").is_none() => {
            packet.decode_from(&name())?.to_string()
        }
        "decodefrom" if at.is_none() => {
            return Err("-parent needs -offset; without that, all mappers are deleted first".into());
        }
        "decodefrom" => packet.decode_more(&name(), placing(given, at))?.to_string(),
        "deletemappers" => delete_layers(packet, &given.values)?,
        "mappers" => packet.layer_names().join(" "),
        "data" if given.values.is_empty() => return Ok(Some(packet.data().into())),
        "data" => packet.set_data(given.size(1)?.unwrap_or(0), value)?.to_string(),
        _ => return Ok(packet.fix().map(|()| None)?),
    };
    Ok(Some(result.into()))
}

fn placing(given: &Arguments<'_>, offset: Option<usize>) -> Placing {
    let placing = offset.into_iter().fold(Placing::new(), Placing::at);
    let placing = given.option("-parent").map(text).into_iter().fold(placing, Placing::parent);
    if given.option("-setdefaults").is_some() { placing.with_defaults() } else { placing }
}

/// Deletes from last to first, because deleting `ip` renames `ip#2` to `ip`.
fn delete_layers(packet: &mut Packet, names: &[&[u8]]) -> Result<String, Failure> {
    let names: Vec<_> = names.iter().copied().map(text).collect();
    names.iter().try_for_each(|name| packet.layer(name).map(drop))?;
    for name in
        packet.layer_names().iter().rev().filter(|name| names.is_empty() || names.contains(name))
    {
        packet.delete_layer(name)?;
    }
    Ok(packet.layer_names().join(" "))
}
