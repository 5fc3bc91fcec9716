//! A shell session: its named packets, and the global commands.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};

use anstyle::Style;
use gass_actix::packet::limits::DEFAULT_SIZE;
use gass_actix::packet::{Mappers, Packet};
use gass_actix::printable;
use wildmatch::WildMatch;

use super::arguments::{Arguments, Usage, names, text, unknown};
use super::words::{Word, commands};
use super::{layer_commands, packet_commands};
use crate::outcome::Failure;
use crate::packet::hex_dump::HexDump;
use crate::packet::tree::Tree;

const MAX_PACKETS: usize = 1024;
const MAX_MEMORY: usize = 256 * 1024 * 1024;
/// The limit on a dump's indent and on its bytes per line.
const MAX_WIDTH: usize = 256;

const USAGES: [Usage; 11] = [
    ("packet", "name ?size?"),
    ("mappers", ""),
    ("dump", "packet ?first? ?tab?"),
    ("dumpraw", "packet"),
    ("dumphex", "bytes ?start? ?width?"),
    ("dumpraw2", "packet"),
    ("dumptext", "bytes"),
    ("dumpmappers", "packet ?glob?"),
    ("dumpmapper", "packet mapper"),
    ("help", ""),
    ("exit", ""),
];

pub(super) struct Session {
    mappers: Mappers,
    packets: BTreeMap<Word, Packet>,
}

impl Session {
    pub(super) fn new(mappers: Mappers) -> Self {
        Self { mappers, packets: BTreeMap::new() }
    }

    /// Runs a line and prints its results. Returns `false` after `exit`.
    pub(super) fn execute(&mut self, line: &str) -> Result<bool, Failure> {
        for words in commands(line)? {
            if words == [b"exit"] {
                return Ok(false);
            }
            let Some(mut result) = self.run(&words)? else { continue };
            let mut output = io::stdout();
            if output.is_terminal() {
                let lines: Vec<_> = String::from_utf8_lossy(&result)
                    .split('\n')
                    .map(|it| printable(it).into_owned())
                    .collect();
                result = lines.join("\n").into();
            }
            result.push(b'\n');
            output.write_all(&result)?;
        }
        Ok(true)
    }

    /// Runs one command and returns its result, if it has one.
    fn run(&mut self, words: &[Word]) -> Result<Option<Vec<u8>>, Failure> {
        let [name, rest @ ..] = words else { return Ok(None) };
        let result = match Arguments::read(&USAGES, name, rest)? {
            Some(given) => Some(self.run_global(&given)?.into()),
            None if self.packets.contains_key(name) => self.run_on_packet(name, rest)?,
            None => return Err(unknown("command or packet", name, self.completions(&[]))),
        };
        if self.packets.len() > MAX_PACKETS
            || self.packets.values().map(Packet::size).sum::<usize>() > MAX_MEMORY
        {
            return Err(format!(
                "a shell may have {MAX_PACKETS} packets, of {MAX_MEMORY} bytes in all"
            )
            .into());
        }
        Ok(result)
    }

    /// The candidates for the word after `words`.
    pub(super) fn completions(&self, words: &[&str]) -> Vec<String> {
        let packets = self.packets.keys().map(|name| text(name));
        let packet = words.first().and_then(|name| self.packets.get(name.as_bytes()));
        match (words, packet) {
            ([], _) => names(&USAGES).chain(packets).collect(),
            ([_], None) | ([_, "clone"], _) => packets.collect(),
            ([_], Some(packet)) => {
                names(&packet_commands::USAGES).chain(packet.layer_names()).collect()
            }
            ([_, "newmapper" | "decodefrom"], _) | (_, None) => {
                self.mappers.names().into_iter().map(String::from).collect()
            }
            ([.., "-parent"] | [_, "deletemappers", ..], Some(packet)) => packet.layer_names(),
            ([_, second, rest @ ..], Some(packet)) => match packet
                .layer(second)
                .and_then(|it| self.mappers.get(it.name()))
            {
                Ok(_) if rest.is_empty() => names(&layer_commands::USAGES).collect(),
                Ok(mapper) => mapper.fields().map(|field| format!("-{}", field.name())).collect(),
                Err(_) => {
                    let usage = packet_commands::USAGES
                        .iter()
                        .find(|it| it.0.split('/').any(|name| name == *second));
                    let parts = usage.into_iter().flat_map(|usage| usage.1.split([' ', '?']));
                    parts.filter(|part| part.starts_with('-')).map(String::from).collect()
                }
            },
        }
    }

    fn run_global(&mut self, given: &Arguments<'_>) -> Result<String, Failure> {
        let first = given.values.first().copied().unwrap_or_default();
        let width = |usual, least| match given.size(2)?.unwrap_or(usual) {
            width if (least..=MAX_WIDTH).contains(&width) => Ok::<_, Failure>(width),
            _ => Err(format!("give from {least} to {MAX_WIDTH} for the last").into()),
        };
        let escaped = |bytes: &[u8]| bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
        Ok(match given.command {
            "packet" if names(&USAGES).any(|name| name.as_bytes() == first) => {
                return Err("that is the name of a command; give the packet another".into());
            }
            "packet" => {
                let packet =
                    Packet::with_size(&self.mappers, given.size(1)?.unwrap_or(DEFAULT_SIZE))?;
                self.packets.insert(first.into(), packet);
                text(first)
            }
            "mappers" => self.mappers.names().join(" "),
            "dump" => {
                let mut packet = self.packet(first)?.clone();
                packet.decode_from(given.text(1).as_deref().unwrap_or("ethernet"))?;
                format!(
                    "{}\n{}",
                    HexDump::new().of(packet.bytes()),
                    layers(&packet, width(4, 0)?, |_| true)
                )
            }
            "dumpraw" => HexDump::new().of(self.packet(first)?.bytes()),
            "dumphex" => HexDump {
                start: given.size(1)?.unwrap_or(0),
                width: width(16, 1)?,
                styles: Vec::new(),
            }
            .of(first),
            "dumpraw2" => escaped(self.packet(first)?.bytes()),
            "dumptext" => escaped(first),
            "dumpmappers" => {
                let left_out = WildMatch::new(&given.text(1).unwrap_or_default());
                layers(self.packet(first)?, 4, |name| !left_out.matches(name))
            }
            "dumpmapper" => {
                let (packet, wanted) = (self.packet(first)?, given.text(1).unwrap_or_default());
                packet.layer(&wanted).map(|_| layers(packet, 4, |name| name == wanted))?
            }
            _ => help(),
        })
    }

    fn run_on_packet(&mut self, name: &[u8], words: &[Word]) -> Result<Option<Vec<u8>>, Failure> {
        let [second, rest @ ..] = words else {
            return Err("expected a command or a mapper after the packet".into());
        };
        let given = Arguments::read(&packet_commands::USAGES, second, rest)?;
        let original = given
            .as_ref()
            .filter(|it| it.command == "clone")
            .map(|it| self.packet(it.values[0]).cloned())
            .transpose()?;
        let known = self.completions(&[&text(name)]);
        let Some(packet) = self.packets.get_mut(name) else { return Ok(None) };
        if let Some(original) = original {
            *packet = original;
            return Ok(Some(packet.size().to_string().into()));
        } else if let Some(given) = given {
            return packet_commands::run(packet, &self.mappers, &given);
        }
        let layer = text(second);
        let mapper = packet
            .layer(&layer)
            .map_err(|_| unknown("command, nor a mapper in the packet,", second, known))?;
        let mapper = self.mappers.get(mapper.name())?;
        let [command, rest @ ..] = rest else {
            return Err("expected a command after the mapper, such as configure".into());
        };
        let given = Arguments::read(&layer_commands::USAGES, command, rest)?;
        let given = given
            .ok_or_else(|| unknown("mapper command", command, names(&layer_commands::USAGES)))?;
        Ok(layer_commands::run(packet, &layer, mapper, &given)?.map(String::into_bytes))
    }

    fn packet(&self, name: &[u8]) -> Result<&Packet, Failure> {
        self.packets
            .get(name)
            .ok_or_else(|| unknown("packet", name, self.packets.keys().map(|name| text(name))))
    }
}

fn layers(packet: &Packet, indent: usize, is_wanted: impl Fn(&str) -> bool) -> String {
    let mut text = String::new();
    let mut tree = Tree { text: &mut text, indent, is_coloured: false };
    for (name, layer) in
        packet.layer_names().iter().zip(packet.layers()).filter(|it| is_wanted(it.0))
    {
        tree.layer(name, &layer, Style::new());
    }
    text.trim_start().into()
}

fn help() -> String {
    let all: [(_, &[Usage]); 3] = [
        ("", &USAGES),
        ("PACKET ", &packet_commands::USAGES),
        ("PACKET MAPPER ", &layer_commands::USAGES),
    ];
    let lines = all.iter().flat_map(|(start, usages)| {
        usages.iter().map(move |(names, usage)| format!("{start}{names} {usage}"))
    });
    lines.map(|line| line.trim_end().to_owned()).collect::<Vec<_>>().join("\n")
}
