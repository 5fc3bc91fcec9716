//! Lowers display names and overlays.

use super::expression::Scope;
use crate::packet::definition::path::{destination, resolve};
use crate::packet::definition::{DisplayName, MapperId, Overlay, Source, ValueType};
use crate::packet::language::syntax::{self, Expression};
use crate::packet::language::tokens::CompileError;

/// `id` is that of the scope's mapper.
pub(super) fn display_name(
    scope: &Scope<'_>,
    id: MapperId,
    written: &syntax::DisplayName,
) -> Result<DisplayName, CompileError> {
    let source = source(scope, id, &written.source)?;
    let own_type = match &source {
        Source::Path(steps) => destination(scope.definitions, id, steps).1.value_type(),
        Source::Expr(_) if written.value_type.is_some() => {
            return Err(CompileError::new(written.name.at, "an expression is always an integer"));
        }
        Source::Expr(_) => ValueType::Integer,
        Source::Layer => ValueType::Protocol,
        Source::Payload => ValueType::Bytes,
    };
    Ok(DisplayName {
        name: written.name.text.clone(),
        source,
        value_type: written.value_type.unwrap_or(own_type),
        is_converted: written.value_type.is_some(),
        condition: written.condition.as_ref().map(|it| scope.lower(it)).transpose()?,
    })
}

pub(super) fn overlay(
    scope: &Scope<'_>,
    id: MapperId,
    mapper: MapperId,
    written: &syntax::Source,
    condition: Option<&Expression>,
) -> Result<Overlay, CompileError> {
    if let syntax::Source::Expression(expression) = written {
        return Err(CompileError::new(expression.at, "expected a field, %layer or %payload"));
    }
    let condition = condition.map(|it| scope.lower(it)).transpose()?;
    Ok(Overlay { mapper, source: source(scope, id, written)?, condition })
}

fn source(
    scope: &Scope<'_>,
    id: MapperId,
    written: &syntax::Source,
) -> Result<Source, CompileError> {
    Ok(match written {
        syntax::Source::Path(path) => Source::Path(
            resolve(scope.definitions, id, &path.text)
                .map_err(|reason| CompileError::new(path.at, reason))?,
        ),
        syntax::Source::Expression(expression) => Source::Expr(scope.lower(expression)?),
        syntax::Source::Layer => Source::Layer,
        syntax::Source::Payload => Source::Payload,
    })
}
