//! `Selector`: a field path that is resolved once and then used on many packets.

use std::sync::Arc;

use super::expr::{MapperId, Step};
use super::mapper::{Definitions, Kind};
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

/// The paths of the fields that a selector reads. An alias may have several.
pub fn selected_fields(selector: &Selector) -> Vec<String> {
    let path = |(mapper, steps): &(MapperId, Vec<Step>)| {
        let mut within = &selector.definitions.mappers[*mapper];
        let mut path = within.name.clone();
        for step in steps {
            let Step::Field(id) = step else { continue };
            path.extend([".", &within.fields[*id].name]);
            if let Kind::Mapper(inner) = within.fields[*id].kind {
                within = &selector.definitions.mappers[inner];
            }
        }
        path
    };
    selector.targets.iter().map(path).collect()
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
