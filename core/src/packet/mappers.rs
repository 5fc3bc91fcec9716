//! The registry of loaded mappers and their hooks. Uses `language`, `fields` and `definition`.

use std::sync::Arc;
use std::{fmt, io};

use super::definition::{self, Choice, Definition, Definitions, Kind, MapperId, Place, Selector};
use super::error::Error;
use super::fields::Layer;
use super::language::{Unit, lower};
use super::suggestions::did_you_mean;

type Hook = Arc<dyn Fn(&Layer<'_>) -> Option<usize> + Send + Sync>;

/// A registry of loaded mappers. A clone is cheap, and does not see later loads.
#[derive(Clone, Default)]
#[doc(alias = "registry")]
pub struct Mappers {
    pub(super) definitions: Arc<Definitions>,
    units: Arc<Vec<Arc<Unit>>>,
    hooks: Arc<Vec<(MapperId, Phase, Hook)>>,
}

/// One mapper: the description of a protocol or a format.
#[derive(Clone, Copy)]
#[doc(alias("dissector", "protocol"))]
pub struct Mapper<'a> {
    pub(super) mappers: &'a Mappers,
    pub(super) id: MapperId,
}

/// The definition of one field of a mapper.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    mappers: &'a Mappers,
    field: &'a definition::Field,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Predecode,
    Postdecode,
}

impl Mappers {
    /// Creates an empty registry. `gass_protocols::packet::mappers` returns the shipped mappers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Loads the mappers in `source`. `name` is the file name shown in errors. On error, nothing is
    /// added.
    pub fn load(&mut self, name: &str, source: impl AsRef<[u8]>) -> Result<(), Error> {
        self.load_with(name, source, |_| Err(io::Error::other("no other files are at hand")))
    }

    /// As [`load`](Self::load), with `resolve` to read the files named by `#include`. A file is
    /// skipped if an earlier load took mappers or lists from one of the same name.
    pub fn load_with(
        &mut self,
        name: &str,
        source: impl AsRef<[u8]>,
        mut resolve: impl FnMut(&str) -> io::Result<Vec<u8>>,
    ) -> Result<(), Error> {
        let mut units = Vec::clone(&self.units);
        units.push(Unit::read(name, source.as_ref(), &self.units, &mut resolve)?.into());
        (self.definitions, self.units) = (lower(&units)?.into(), units.into());
        Ok(())
    }

    /// The sorted names of all mappers that are not `internal`.
    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<_> = self.definitions.by_name.keys().map(String::as_str).collect();
        names.sort_unstable();
        names
    }

    /// The mapper called `name`.
    pub fn get(&self, name: &str) -> Result<Mapper<'_>, Error> {
        let id = self.definitions.by_name.get(name).ok_or_else(|| Error::UnknownMapper {
            name: name.into(),
            hint: did_you_mean(name, self.names()),
        })?;
        Ok(Mapper { mappers: self, id: *id })
    }

    /// Looks up a path such as `tcp.options(0).kind`, or an alias.
    pub fn selector(&self, path: &str) -> Result<Selector, Error> {
        Selector::new(&self.definitions, path)
    }

    /// Registers a hook that replaces a mapper's `predecode`. The hook receives the candidate
    /// layer. It returns the number of bytes to skip before the layer, or `None` to decline and try
    /// the next candidate.
    pub fn on_predecode(
        &mut self,
        mapper: &str,
        hook: impl Fn(&Layer<'_>) -> Option<usize> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.register(mapper, Phase::Predecode, Arc::new(hook))
    }

    /// Registers a hook that replaces a mapper's `postdecode`. The hook receives the layer. It
    /// returns the offset in the packet at which decoding continues, or `None` to stop.
    pub fn on_postdecode(
        &mut self,
        mapper: &str,
        hook: impl Fn(&Layer<'_>) -> Option<usize> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.register(mapper, Phase::Postdecode, Arc::new(hook))
    }

    pub(super) fn hook(&self, mapper: MapperId, phase: Phase) -> Option<&Hook> {
        let of = |mapper| self.hooks.iter().rfind(|hook| (hook.0, hook.1) == (mapper, phase));
        let shared = || of(self.definitions.mappers[mapper].scripts[phase as usize].same_as?);
        of(mapper).or_else(shared).map(|(.., hook)| hook)
    }

    /// The fast path asks this for every layer, so the usual case of no hooks is tested first.
    #[inline(always)]
    pub(super) fn has_hook(&self, mapper: MapperId, phase: Phase) -> bool {
        !self.hooks.is_empty() && self.hook(mapper, phase).is_some()
    }

    pub(super) fn has_script(&self, mapper: MapperId, phase: Phase) -> bool {
        let script = &self.definitions.mappers[mapper].scripts[phase as usize];
        script.expr.is_some() || script.is_foreign || self.has_hook(mapper, phase)
    }

    fn register(&mut self, mapper: &str, phase: Phase, hook: Hook) -> Result<(), Error> {
        let mapper = self.get(mapper)?.id;
        Arc::make_mut(&mut self.hooks).push((mapper, phase, hook));
        Ok(())
    }
}

impl<'a> Mapper<'a> {
    /// Its name.
    pub fn name(&self) -> &'a str {
        &self.definition().name
    }

    /// Its `spec` text.
    pub fn spec(&self) -> &'a str {
        &self.definition().spec
    }

    /// Its fields, in order.
    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        let mappers = self.mappers;
        self.definition().fields.iter().map(move |field| Field { mappers, field })
    }

    /// The aliases that it declares for its fields, sorted.
    pub fn aliases(&self) -> Vec<&'a str> {
        let aliases = self.mappers.definitions.aliases.iter();
        let own = aliases.filter(|(_, targets)| targets.iter().any(|target| target.0 == self.id));
        let mut names: Vec<_> = own.map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        names
    }

    pub(super) fn definition(&self) -> &'a Definition {
        &self.mappers.definitions.mappers[self.id]
    }
}

impl<'a> Field<'a> {
    /// Its name, without a hyphen.
    pub fn name(&self) -> &'a str {
        &self.field.name
    }

    /// Its `help` text.
    pub fn help(&self) -> &'a str {
        &self.field.help
    }

    /// Its default value in a new layer, if the mapper gives one.
    pub fn default(&self) -> Option<&'a str> {
        self.field.default.as_deref()
    }

    /// The nested mapper, if the field or each of its elements is one.
    pub fn content(&self) -> Option<Mapper<'a>> {
        let Kind::Mapper(id) = self.field.kind else { return None };
        Some(Mapper { mappers: self.mappers, id })
    }

    /// A human-readable description of its type, with any keywords or flags.
    pub fn describe(&self) -> String {
        let names = |choices: &[Choice]| {
            choices.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(" ")
        };
        let kind = match &self.field.kind {
            Kind::List(choices) => &format!("number or keyword: {}", names(choices)),
            Kind::Flags(choices) => &format!("flags: {}", names(choices)),
            Kind::None => "nothing",
            Kind::Integer => "integer",
            Kind::Signed => "signed integer",
            Kind::Float => "floating-point number",
            Kind::Length(_) => "length",
            Kind::Checksum(_) => "checksum",
            Kind::Computed(_) => "computed integer",
            Kind::FixedText | Kind::TerminatedText(_) => "text",
            Kind::DomainName => "domain name",
            Kind::Bytes => "bytes",
            Kind::Mac => "Ethernet address",
            Kind::Ipv4 => "IPv4 address",
            Kind::Ipv6 => "IPv6 address",
            Kind::Mapper(_) => "record",
        };
        match (&self.field.array, &self.field.place) {
            (Some(_), _) => format!("array: {kind}"),
            (_, Place::Fixed(span)) if self.field.kind.is_number() && span.bits > 0 => {
                format!("{}-bit {kind}", span.bits)
            }
            _ if self.field.varint.is_some() => format!("variable-length {kind}"),
            _ => kind.into(),
        }
    }
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for Mappers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}

impl fmt::Debug for Mapper<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
