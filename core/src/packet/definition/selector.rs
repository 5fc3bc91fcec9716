//! `Selector`: a field path that is resolved once and then used on many packets.

use std::sync::Arc;

use super::expr::MapperId;
use super::mapper::{Definitions, Kind, Step};
use super::path::{bad_path, layer_name, resolve};
use crate::packet::error::Error;
use crate::packet::suggestions::did_you_mean;

/// A path such as `ip.ttl`, or an alias, resolved once for reading from many packets.
///
/// It matches every layer of its mapper; `ip#2.ttl` matches only the second. It matches nothing in
/// a packet that was decoded with other [`Mappers`](crate::packet::Mappers), or with the same ones
/// after another file was loaded.
#[derive(Clone, Debug)]
#[doc(alias = "FieldPath")]
pub struct Selector {
    pub(crate) definitions: Arc<Definitions>,
    pub(crate) targets: Vec<(MapperId, Vec<Step>)>,
    /// Which layer of that mapper, counting from 1.
    pub(crate) occurrence: Option<usize>,
}

impl Selector {
    pub(crate) fn new(definitions: &Arc<Definitions>, text: &str) -> Result<Self, Error> {
        let (layer, path) = text.split_once('.').unwrap_or((text, ""));
        let (name, occurrence) = layer_name(layer);
        let targets = match definitions.aliases.get(&format!("{name}.{path}")) {
            Some(targets) => targets.clone(),
            None => {
                let mapper = definitions
                    .by_name
                    .get(name)
                    .ok_or_else(|| format!("there is no mapper called {name}"));
                let target =
                    mapper.and_then(|&mapper| Ok((mapper, resolve(definitions, mapper, path)?)));
                let hinted = |reason| reason + &*did_you_mean(text, paths(definitions));
                vec![target.map_err(hinted).map_err(bad_path(text))?]
            }
        };
        Ok(Self { definitions: Arc::clone(definitions), targets, occurrence })
    }
}

/// The candidates for a suggestion: every alias, field and member of a field.
fn paths(definitions: &Definitions) -> impl Iterator<Item = String> {
    let own = definitions.by_name.iter().flat_map(move |(name, &id)| {
        definitions.mappers[id].fields.iter().flat_map(move |field| {
            let path = format!("{name}.{}", field.name);
            let members: Vec<&str> = match &field.kind {
                Kind::Mapper(id) => definitions.mappers[*id].field_names().collect(),
                Kind::Flags(flags) => flags.iter().map(|flag| &*flag.name).collect(),
                _ => Vec::new(),
            };
            let members: Vec<_> = members.iter().map(|member| format!("{path}.{member}")).collect();
            members.into_iter().chain([path])
        })
    });
    definitions.aliases.keys().cloned().chain(own)
}
