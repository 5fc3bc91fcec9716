//! The phrases of a `summary`, such as `"{src} > {dest}"`.

use super::expression::Scope;
use crate::packet::definition::fast_path::FastExpr;
use crate::packet::definition::path::resolve;
use crate::packet::definition::{Definitions, MapperId, Phrase, Piece};
use crate::packet::language::syntax::{Expression, Word};
use crate::packet::language::tokens::CompileError;

pub(super) fn phrase(
    definitions: &Definitions,
    mapper: MapperId,
    scope: &Scope<'_>,
    (words, condition): &(Word, Option<Expression>),
) -> Result<Phrase, CompileError> {
    let (mut rest, mut pieces) = (words.text.as_str(), Vec::new());
    while let Some((before, after)) = rest.split_once('{') {
        let path;
        (path, rest) = after
            .split_once('}')
            .ok_or_else(|| CompileError::new(words.at, "a brace in this is never closed"))?;
        let steps = resolve(definitions, mapper, path)
            .map_err(|reason| CompileError::new(words.at, reason))?;
        pieces.extend([Piece::Text(before.into()), Piece::Path(steps)]);
    }
    pieces.push(Piece::Text(rest.into()));
    pieces.retain(|piece| !matches!(piece, Piece::Text(text) if text.is_empty()));
    let condition = condition.as_ref().map(|it| scope.lower(it)).transpose()?;
    let with_fast_path = |expr| {
        let fast = FastExpr::compile(&definitions.mappers[mapper], &expr);
        (expr, fast)
    };
    Ok(Phrase { pieces, condition: condition.map(with_fast_path) })
}
