//! Builds a packet from a description of its layers.

use std::cmp::Reverse;
use std::iter::successors;

use nom::bytes::complete::{take_till, take_till1};
use nom::character::complete::char;
use nom::sequence::{delimited, terminated};
use nom::{IResult, Parser};

use super::layers::Placing;
use super::packet::Packet;
use crate::packet::decode::next_mapper;
use crate::packet::definition::{Expr, FieldId, Kind, MapperId, Next, Step};
use crate::packet::encoding::text::first_word;
use crate::packet::error::{Error, FaultKind, SourceError};
use crate::packet::fields::{Placement, View};
use crate::packet::limits::MAX_SIZE;
use crate::packet::mappers::Mappers;

/// A mapper's name, and the values for its fields.
type LayerSpec<'a> = (&'a str, Vec<(&'a str, &'a str)>);

impl Packet {
    /// Builds a packet from layers such as `ethernet / ip dest=10.0.0.3 ttl=9 / udp destport=9`,
    /// with `data` as the payload. A value that contains spaces goes in braces or quotes.
    ///
    /// A field that is not given gets its default, the next layer's protocol number, or the correct
    /// length or checksum. A value that is given is kept, even if it is wrong. A length that
    /// its field cannot hold is an error.
    #[doc(alias = "craft")]
    pub fn build(mappers: &Mappers, layers: &str, data: impl AsRef<[u8]>) -> Result<Self, Error> {
        let mut packet = Self::with_size(mappers, 0)?;
        for (mapper, settings) in parse_layers(layers, &mappers.names())? {
            let (name, layer) =
                (packet.add_layer(mapper, Placing::new())?, packet.places.len() - 1);
            packet.follow_earlier_message(layer);
            // A layer's layout may depend on the protocol number in its parent, so set that first.
            packet.select_in_parent(layer);
            packet.resize(packet.size() + mappers.get(mapper)?.definition().template.len())?;
            packet.write_defaults(layer, Self::grow_to_fit)?;
            for (path, value) in settings {
                packet.pin(&format!("{name}.{}", path.trim_start_matches('-')), value)?;
                packet.grow_to_fit()?;
            }
            packet.resize(packet.layer_at(layer).range().end)?;
        }
        packet.replace_data(data)?;
        for layer in 1..packet.places.len() {
            packet.end_earlier_message(layer);
        }
        // Select each layer again: `nextlayer` may depend on the payload's content, or on its
        // presence.
        for layer in (0..packet.places.len()).rev() {
            packet.select_in_parent(layer);
        }
        (0..packet.places.len()).rev().try_for_each(|layer| packet.settle_lengths(layer))?;
        packet.fix().map(|()| packet)
    }

    /// If a new layer is a message, and one of its kind is below it, makes it the next of those.
    fn follow_earlier_message(&mut self, layer: usize) {
        let place = self.places[layer];
        let below = |place: &Placement| place.parent.map(|at| self.places[usize::from(at)]);
        let earlier = successors(below(&place), below).find(|it| it.mapper == place.mapper);
        let mapper = &self.mappers.definitions.mappers[place.mapper as usize];
        if let Some(earlier) = earlier.filter(|_| mapper.message.is_some()) {
            self.places[layer].parent = earlier.parent;
        }
    }

    /// Ends the layers between this one and its parent, which are earlier messages, where it starts.
    fn end_earlier_message(&mut self, layer: usize) {
        let Placement { parent, start, .. } = self.places[layer];
        for place in &mut self.places[parent.map_or(0, |at| usize::from(at) + 1)..layer] {
            place.end = place.end.min(start);
        }
    }

    /// Appends the fewest zeros that make the last layer complete.
    fn grow_to_fit(&mut self) -> Result<(), Error> {
        let is_short = |packet: &mut Self, size| {
            packet.resize(size)?;
            let fault =
                packet.layers().last().and_then(|layer| layer.read(|view| view.whole_size()).err());
            Ok::<_, Error>(fault.filter(|fault| fault.kind() == FaultKind::Truncated))
        };
        let (mut least, mut enough) = (self.size(), self.size());
        while let Some(fault) = is_short(self, enough)? {
            if enough == MAX_SIZE {
                return Err(fault.into());
            }
            (least, enough) = (enough + 1, (2 * enough + 64).min(MAX_SIZE));
        }
        while least < enough {
            match least.midpoint(enough) {
                middle if is_short(self, middle)?.is_some() => least = middle + 1,
                middle => enough = middle,
            }
        }
        self.resize(enough)
    }

    /// Sets a field of the layer below, such as its protocol number, so that decoding selects this
    /// layer. Does nothing if no single field achieves that.
    fn select_in_parent(&mut self, layer: usize) {
        let parent = self.places[layer].parent.map(usize::from);
        let Some(below) = parent.filter(|parent| parent + 1 == layer) else { return };
        let wanted = self.places[layer].mapper as usize;
        let leads = |packet: &Self| {
            let is_chosen = |view: &View<'_>| {
                Ok(view.mapper.next.iter().any(|next| next_mapper(view, next) == Ok(Some(wanted))))
            };
            let below = packet.layer_at(below);
            below.range().end == packet.places[layer].start as usize
                && below.read(is_chosen) == Ok(true)
        };
        if leads(self) {
            return;
        }
        let candidate_values = self
            .layer_at(below)
            .read(|view| Ok(candidate_values(view, wanted)))
            .unwrap_or_default();
        for (id, value) in candidate_values {
            let (steps, mut tried) = (vec![Step::Field(id)], self.clone());
            let is_given = self.pinned.iter().any(|pin| pin.0 == below && pin.1 == steps);
            if !is_given && tried.write(below, &steps, &value, "").is_ok() && leads(&tried) {
                return *self = tried;
            }
        }
    }
}

/// Field values that might make `nextlayer` select `wanted`: first those that name the mapper, then
/// the constants that fields are compared with. Later fields come first, so that a destination port
/// is preferred to a source port.
fn candidate_values(view: &View<'_>, wanted: MapperId) -> Vec<(FieldId, String)> {
    let (mut named, mut numbers) = (Vec::new(), Vec::new());
    let mut left: Vec<&Next> = view.mapper.next.iter().rev().collect();
    while let Some(next) = left.pop() {
        match next {
            Next::Table(id, table) => {
                named.extend(
                    table.iter().filter(|it| it.1 == wanted).map(|it| (*id, it.0.to_string())),
                );
            }
            Next::Named(id) => {
                named.push((*id, view.context.definitions.mappers[wanted].name.clone()))
            }
            Next::Choice(expr, nexts) => {
                compared_numbers(view, expr, &mut numbers);
                left.extend(nexts.iter().rev());
            }
            Next::Nothing | Next::Mapper(_) => {}
        }
    }
    numbers.sort_by_key(|&(id, _)| Reverse(id));
    named.into_iter().chain(numbers.into_iter().map(|(id, it)| (id, it.to_string()))).collect()
}

fn compared_numbers(view: &View<'_>, expr: &Expr, numbers: &mut Vec<(FieldId, i64)>) {
    match (expr, expr.parts()) {
        (_, [Expr::Value(id), Expr::Number(number)] | [Expr::Number(number), Expr::Value(id)]) => {
            numbers.extend([0, 1, -1].map(|step| (*id, number.saturating_add(step))));
        }
        (Expr::Value(id), _) if !matches!(view.mapper.fields[*id].kind, Kind::Length(_)) => {
            numbers.extend([(*id, 0), (*id, 1)]);
        }
        (Expr::Flag(id, mask), _) => {
            numbers.push((*id, view.number(*id).unwrap_or(0) ^ *mask as i64))
        }
        (_, parts) => parts.iter().for_each(|part| compared_numbers(view, part, numbers)),
    }
}

fn parse_layers<'a>(text: &'a str, mappers: &[&str]) -> Result<Vec<LayerSpec<'a>>, SourceError> {
    let wrong = |rest: &str, message: &str| {
        SourceError::at("layers", text, text.len() - rest.len(), message.into())
    };
    let (mut rest, mut layers) = (text, Vec::new());
    loop {
        let (after, mapper) = word(rest.trim_start())
            .map_err(|_| wrong(rest, "expected a mapper, as in ethernet / ip ttl=9 / udp"))?;
        let mut settings = Vec::new();
        rest = after.trim_start();
        while !rest.is_empty() && !rest.starts_with('/') {
            let (after, path) = terminated(word, char('='))
                .parse(rest)
                .map_err(|_| wrong(rest, "expected FIELD=VALUE, or / and the next layer"))?;
            let (value, after) =
                value(after, mappers).ok_or_else(|| wrong(after, "this is never closed"))?;
            settings.push((path, value));
            rest = after.trim_start();
        }
        layers.push((mapper, settings));
        match rest.strip_prefix('/') {
            Some(after) => rest = after,
            None => return Ok(layers),
        }
    }
}

fn word(input: &str) -> IResult<&str, &str> {
    take_till1(|it: char| it.is_whitespace() || "/=".contains(it)).parse(input)
}

/// Parses a value. An unquoted one also ends at a slash before a mapper's name, unless it starts
/// with a slash.
fn value<'a>(input: &'a str, mappers: &[&str]) -> Option<(&'a str, &'a str)> {
    let Some(quote @ ('"' | '\'')) = input.chars().next() else {
        let (value, rest) = first_word(input)?;
        let next = value.split_once('/').filter(|(own, after)| {
            !input.starts_with(['{', '/'])
                && !own.is_empty()
                && word(after).is_ok_and(|it| mappers.contains(&it.1))
        });
        return Some(next.map_or((value, rest), |(own, _)| input.split_at(own.len())));
    };
    let quoted: IResult<_, _> =
        delimited(char(quote), take_till(|it| it == quote), char(quote)).parse(input);
    quoted.ok().map(|(rest, value)| (value, rest))
}
