//! Lowers all loaded files together, and links their mappers.

use std::collections::HashMap;
use std::sync::Arc;

use super::display::{display_name, overlay};
use super::expression::Scope;
use super::field::{Namespace, amount, covered, field};
use super::summary::phrase;
use crate::packet::definition::fast_path::FastPath;
use crate::packet::definition::path::{destination, resolve};
use crate::packet::definition::{
    Amount, Choice, Definition, Definitions, Expr, FieldId, Kind, MapperId, Next, Operator, Place,
    Script, Size, Step,
};
use crate::packet::error::SourceError;
use crate::packet::language::syntax::{self, Measure, Statement, Type, Word};
use crate::packet::language::tokens::CompileError;
use crate::packet::language::unit::Unit;
use crate::packet::limits::{MAX_DEPTH, MAX_FIELDS, MAX_VARIABLE_FIELDS};

#[derive(Default)]
struct Linker<'a> {
    /// Each mapper's syntax tree, with the index of its unit.
    written: Vec<(usize, &'a syntax::Mapper)>,
    /// The internal and the weak mappers, which their own unit finds before any other.
    local: HashMap<(usize, &'a str), MapperId>,
    lists: HashMap<String, Arc<[Choice]>>,
    linked: Definitions,
}

pub(crate) fn lower(units: &[Arc<Unit>]) -> Result<Definitions, SourceError> {
    let statements = || {
        units
            .iter()
            .enumerate()
            .flat_map(|(at, unit)| unit.statements.iter().map(move |it| (at, it)))
    };
    let mut linker = Linker::default();
    for (unit, statement) in statements() {
        linker.declare(unit, statement).map_err(|error| units[unit].locate(error))?;
    }
    let mut depths = vec![None; linker.written.len()];
    linker.linked.mappers.resize_with(linker.written.len(), Definition::default);
    for id in linker.nested_first() {
        let unit = &units[linker.written[id].0];
        linker.linked.mappers[id] = linker.define(id).map_err(|error| unit.locate(error))?;
    }
    for (id, (unit, mapper)) in linker.written.clone().into_iter().enumerate() {
        let too_deep =
            format!("{} contains itself, or mappers more than {MAX_DEPTH} deep", mapper.name);
        let nested = linker.depth(id, 0, &mut depths).ok_or(CompileError::new(mapper.at, too_deep));
        nested.and_then(|_| linker.finish(id)).map_err(|error| units[unit].locate(error))?;
    }
    for (unit, statement) in statements() {
        linker.attach(unit, statement).map_err(|error| units[unit].locate(error))?;
    }
    for mapper in &mut linker.linked.mappers {
        (mapper.fast_path, mapper.fast_predecode) =
            (FastPath::compile(mapper), FastPath::compile_predecode(mapper));
    }
    Ok(linker.linked)
}

impl<'a> Linker<'a> {
    fn declare(&mut self, unit: usize, statement: &'a Statement) -> Result<(), CompileError> {
        let id = self.written.len();
        let (name, at, is_new) = match statement {
            Statement::Mapper(mapper) => {
                self.written.push((unit, mapper));
                let mut earlier = None;
                if mapper.is_internal || mapper.is_weak {
                    earlier = self.local.insert((unit, &mapper.name), id);
                }
                if !mapper.is_internal {
                    let replaced = self.linked.by_name.insert(mapper.name.clone(), id);
                    earlier = earlier.or(replaced.filter(|&it| !self.written[it].1.is_weak));
                }
                (&mapper.name, mapper.at, earlier.is_none())
            }
            Statement::List(Word { text, at }, choices) => {
                (text, *at, self.lists.insert(text.clone(), choices[..].into()).is_none())
            }
            Statement::Attach { .. } => return Ok(()),
        };
        if is_new {
            Ok(())
        } else {
            Err(CompileError::new(at, format!("{name} is defined already")))
        }
    }

    fn find(&self, unit: usize, name: &Word) -> Result<MapperId, CompileError> {
        let id = self
            .local
            .get(&(unit, name.text.as_str()))
            .or_else(|| self.linked.by_name.get(&name.text));
        id.copied().ok_or_else(|| {
            CompileError::new(name.at, format!("there is no mapper called {}", name.text))
        })
    }

    /// Whether this is a weak mapper, and a later one has taken its name.
    fn is_replaced(&self, id: MapperId) -> bool {
        let mapper = self.written[id].1;
        mapper.is_weak && self.linked.by_name.get(&mapper.name) != Some(&id)
    }

    /// All mappers, each after those that are nested in it, since its expressions may read them.
    fn nested_first(&self) -> Vec<MapperId> {
        let (mut order, mut is_seen) = (Vec::new(), vec![false; self.written.len()]);
        let mut left: Vec<_> = (0..self.written.len()).rev().map(|id| (id, false)).collect();
        while let Some((id, is_ready)) = left.pop() {
            if is_ready {
                order.push(id);
            } else if !std::mem::replace(&mut is_seen[id], true) {
                let (unit, mapper) = self.written[id];
                left.push((id, true));
                left.extend(mapper.fields.iter().filter_map(|field| match &field.kind {
                    Some(Type::Simple(kind, Some(name))) if kind.text == "mapper" => {
                        Some((self.find(unit, name).ok()?, false))
                    }
                    _ => None,
                }));
            }
        }
        order
    }

    fn define(&self, id: MapperId) -> Result<Definition, CompileError> {
        let (unit, mapper) = self.written[id];
        let namespace = Namespace { mapper: &|name| self.find(unit, name), lists: &self.lists };
        let (mut fields, mut variable) = (Vec::new(), Vec::new());
        for written in &mapper.fields {
            let field = field(
                &Scope { fields: &fields, knows_size: false, ..self.scope(id) },
                &namespace,
                written,
                variable.len(),
            )
            .map_err(|error| error.about(&written.name.text))?;
            variable.extend(matches!(field.place, Place::Variable { .. }).then_some(fields.len()));
            fields.push(field);
            if fields.len() > MAX_FIELDS || variable.len() > MAX_VARIABLE_FIELDS {
                let limits = format!(
                    "a mapper may have {MAX_FIELDS} fields, and {MAX_VARIABLE_FIELDS} that vary"
                );
                return Err(CompileError::new(written.name.at, limits));
            }
        }
        let scope = Scope { fields: &fields, ..self.scope(id) };
        let lower =
            |expression: &Option<_>| expression.as_ref().map(|it| scope.lower(it)).transpose();

        // A plain `length` field holds the payload's size, and so implies an extent.
        let is_plain_length = |it: &syntax::Field| matches!(&it.kind, Some(Type::Simple(kind, _)) if kind.text == "length");
        let length = mapper
            .fields
            .iter()
            .position(is_plain_length)
            .filter(|&id| mapper.fields[id].condition.is_none());
        let implied =
            length.map(|id| Expr::Binary(Operator::Add, [Expr::Size, Expr::Value(id)].into()));
        Ok(Definition {
            name: mapper.name.clone(),
            spec: mapper.spec.clone(),
            template: mapper.template.clone(),
            size: size(&scope)?,
            extent: lower(&mapper.extent)?.or(implied),
            message: lower(&mapper.message)?,
            trailer: mapper.trailer,
            partial: lower(&mapper.partial)?,
            requirements: mapper
                .requirements
                .iter()
                .map(|it| scope.lower(it))
                .collect::<Result<_, _>>()?,
            next: mapper
                .next
                .iter()
                .map(|it| scope.next(it, &self.linked.by_name))
                .collect::<Result<_, _>>()?,
            scripts: [self.script(id, &scope, 0)?, self.script(id, &scope, 1)?],
            is_shown_only_last: mapper.is_shown_only_last,
            variable,
            fields,
            ..Definition::default()
        })
    }

    fn script(
        &self,
        id: MapperId,
        scope: &Scope<'_>,
        phase: usize,
    ) -> Result<Script, CompileError> {
        let (mut script, mut written) = (Script::default(), &scope.mapper.scripts[phase]);
        let mut borrowed = None;
        if let Some(syntax::Script::SameAs(name)) = written {
            let other = self.find(self.written[id].0, name)?;
            (script.same_as, written, borrowed) =
                (Some(other), &self.written[other].1.scripts[phase], Some(name.at));
        }
        let here = |error: CompileError| CompileError { at: borrowed.unwrap_or(error.at), ..error };
        match written {
            Some(syntax::Script::Expression(it)) => {
                script.expr = Some(scope.lower(it).map_err(here)?)
            }
            Some(syntax::Script::Foreign) => script.is_foreign = true,
            Some(syntax::Script::SameAs(_)) => {
                return Err(here(CompileError::new(
                    0,
                    "that has a sameas too, so this could be a cycle",
                )));
            }
            None => {}
        }
        Ok(script)
    }

    /// The nesting depth of the mappers within this one, or `None` if it exceeds the limit.
    fn depth(&self, id: MapperId, above: usize, known: &mut [Option<usize>]) -> Option<usize> {
        if known[id].is_none() && above <= MAX_DEPTH {
            let mut depth = 0;
            for field in &self.linked.mappers[id].fields {
                if let Kind::Mapper(inner) = field.kind {
                    depth = depth.max(1 + self.depth(inner, above + 1, known)?);
                }
            }
            known[id] = Some(depth);
        }
        known[id].filter(|depth| above + depth <= MAX_DEPTH)
    }

    /// The second pass: lowers what refers to later fields or to other mappers.
    fn finish(&mut self, id: MapperId) -> Result<(), CompileError> {
        let mapper = self.written[id].1;
        for (index, written) in mapper.fields.iter().enumerate() {
            self.finish_field(id, index).map_err(|error| error.about(&written.name.text))?;
        }
        if self.is_replaced(id) {
            return Ok(());
        }
        for (alias, path, condition) in &mapper.aliases {
            let mut steps = self.steps(id, path)?;
            if let Some(condition) = condition {
                let expr = self.scope(destination(&self.linked, id, &steps).0).lower(condition)?;
                let last = steps.iter().rposition(|step| matches!(step, Step::Field(_)));
                steps.insert(last.unwrap_or(0), Step::When(expr));
            }
            self.linked.aliases.entry(alias.clone()).or_default().push((id, steps));
        }
        for (which, paths) in mapper.pseudo.iter().enumerate() {
            self.linked.mappers[id].pseudo[which] =
                paths.iter().map(|path| self.steps(id, path)).collect::<Result<_, _>>()?;
        }
        let phrases = mapper.summary.iter().map(|it| phrase(&self.linked, id, &self.scope(id), it));
        self.linked.mappers[id].summary = phrases.collect::<Result<_, _>>()?;
        let names = mapper.display_names.iter().map(|it| display_name(&self.scope(id), id, it));
        self.linked.mappers[id].display_names = names.collect::<Result<_, _>>()?;
        let overlays = mapper.overlays.iter().map(|(name, source, condition)| {
            let other = self.find(self.written[id].0, name)?;
            overlay(&self.scope(id), id, other, source, condition.as_ref())
        });
        self.linked.mappers[id].overlays = overlays.collect::<Result<_, _>>()?;
        Ok(())
    }

    fn finish_field(&mut self, id: MapperId, index: FieldId) -> Result<(), CompileError> {
        let (written, scope) = (&self.written[id].1.fields[index], self.scope(id));
        let formula = match &written.kind {
            Some(Type::Length(it) | Type::Computed(it)) => Some(scope.lower(it)?),
            _ => None,
        };
        let until = match (&written.until, &scope.fields[index].kind) {
            (None, _) => None,
            (Some(until), Kind::Mapper(element)) => Some(self.scope(*element).lower(until)?),
            (Some(until), _) => {
                return Err(CompileError::new(until.at, "only an array of mappers has this"));
            }
        };
        let runs = written.covered.iter().map(|run| covered(&scope, run));
        let runs = runs.collect::<Result<_, _>>()?;

        let field = &mut self.linked.mappers[id].fields[index];
        if let (Kind::Length(expr) | Kind::Computed(expr), Some(formula)) =
            (&mut field.kind, formula)
        {
            *expr = formula;
        }
        if let Some(array) = &mut field.array {
            array.until = until;
        }
        field.covered = runs;
        Ok(())
    }

    fn steps(&self, id: MapperId, path: &Word) -> Result<Vec<Step>, CompileError> {
        resolve(&self.linked, id, &path.text).map_err(|reason| CompileError::new(path.at, reason))
    }

    /// Applies an `attach`. The latest is tried first, so that a user's overrides a shipped one.
    fn attach(&mut self, unit: usize, statement: &Statement) -> Result<(), CompileError> {
        if let Statement::Attach { mapper, host, condition } = statement {
            let (mapper, host) = (self.find(unit, mapper)?, self.find(unit, host)?);
            if self.is_replaced(mapper) {
                return Ok(());
            }
            let next = Next::Choice(
                self.scope(host).lower(condition)?,
                [Next::Mapper(mapper), Next::Nothing].into(),
            );
            self.linked.mappers[host].next.insert(0, next);
        }
        Ok(())
    }

    fn scope(&self, id: MapperId) -> Scope<'_> {
        Scope {
            mapper: self.written[id].1,
            definitions: &self.linked,
            fields: &self.linked.mappers[id].fields,
            knows_size: true,
        }
    }
}

fn size(scope: &Scope<'_>) -> Result<Option<Expr>, CompileError> {
    let Some(size) = scope.mapper.size.as_ref().filter(|size| !matches!(size.form, Measure::Auto))
    else {
        return Ok(None);
    };
    let expr = match amount(&Scope { knows_size: false, ..*scope }, size)? {
        Amount::Bits(bits) => Expr::Number(bits.div_ceil(8).into()),
        Amount::Bytes(expr) => expr,
    };
    // Variable fields are located in order, so every field from the first `rest` on depends on the
    // size.
    let first_rest = scope
        .fields
        .iter()
        .position(|it| matches!(it.place, Place::Variable { size: Size::Rest, .. }));
    let needs_size = |&id: &usize| first_rest.is_some_and(|first| id >= first);
    match expr.find(&|expr| expr.field().filter(needs_size)) {
        Some(id) => Err(CompileError::new(
            size.at,
            format!("{} depends on the size, so this is a cycle", scope.fields[id].name),
        )),
        None => Ok(Some(expr)),
    }
}
