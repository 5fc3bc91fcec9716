//! Compiles a mapper's fast path from its definition.

use crate::packet::definition::fast_path::{Case, FastExpr, FastNext, FastPath, Table};
use crate::packet::definition::{Definition, Expr, FieldId, Next, Operator, Place};
use crate::packet::encoding::bits::Span;

struct Compiler<'a> {
    mapper: &'a Definition,
    min_length: u32,
    knows_size: bool,
}

impl FastPath {
    pub(super) fn compile(mapper: &Definition) -> Option<Self> {
        let mut compiler = Compiler { mapper, min_length: 0, knows_size: false };
        let after = &mapper.scripts[1];
        (after.expr.is_none() && !after.is_foreign).then_some(())?;
        (mapper.message.is_none() || mapper.size.is_some()).then_some(())?;
        let requirements =
            mapper.requirements.iter().map(|expr| compiler.fast_expr(expr)).collect();
        let size = match &mapper.size {
            Some(expr) => compiler.fast_expr(expr),
            None => {
                let ends = mapper.fields.iter().map(|it| {
                    if let Place::Fixed(span) = it.place { Some(span.bytes().end) } else { None }
                });
                FastExpr::Number(
                    ends.collect::<Option<Vec<_>>>()?.into_iter().max().unwrap_or(0) as i64
                )
            }
        };
        compiler.knows_size = true;
        let extent = match &mapper.extent {
            Some(expr) => Some(compiler.extent(expr)?),
            None => None,
        };
        let partial =
            mapper.partial.as_ref().map_or(FastExpr::Number(0), |expr| compiler.fast_expr(expr));
        let next = compiler.candidates(&mapper.next)?;
        Some(Self { min_length: compiler.min_length, requirements, size, extent, partial, next })
    }

    /// Compiles `predecode`, and returns it with the number of bytes that it needs.
    pub(super) fn compile_predecode(mapper: &Definition) -> Option<(FastExpr, u32)> {
        let mut compiler = Compiler { mapper, min_length: 0, knows_size: false };
        Some((compiler.fast_expr(mapper.scripts[0].expr.as_ref()?), compiler.min_length))
    }
}

impl FastExpr {
    /// Compiles a condition, which gives `None` where it needs the general evaluator.
    pub(super) fn compile(mapper: &Definition, expr: &Expr) -> Self {
        Compiler { mapper, min_length: 0, knows_size: false }.fast_expr(expr)
    }
}

impl Compiler<'_> {
    fn fast_expr(&mut self, expr: &Expr) -> FastExpr {
        match expr {
            Expr::Number(number) => FastExpr::Number(*number),
            Expr::Value(id) => {
                self.field(*id).map_or(FastExpr::Unknown, |span| FastExpr::Linear(span, 1, 0))
            }
            Expr::Flag(id, mask) => match self.field(*id) {
                Some(span) if mask.is_power_of_two() => FastExpr::Linear(
                    Span { start: span.end() - 1 - mask.trailing_zeros(), bits: 1 },
                    1,
                    0,
                ),
                _ => FastExpr::Unknown,
            },
            Expr::Available => FastExpr::Available,
            Expr::Payload if self.knows_size => FastExpr::Payload,
            Expr::Size => match self.mapper.size {
                Some(Expr::Number(size)) => FastExpr::Number(size),
                _ => FastExpr::Unknown,
            },
            Expr::Byte(offset) => match **offset {
                Expr::Number(offset @ 0..65_536) => FastExpr::Byte(offset as u32),
                _ => FastExpr::Unknown,
            },
            Expr::Starts(text) => FastExpr::Starts(text.clone()),
            Expr::Binary(operator, parts) => {
                fuse(*operator, self.fast_expr(&parts[0]), self.fast_expr(&parts[1]))
            }
            Expr::Choice(parts) => {
                FastExpr::Choice(parts.each_ref().map(|part| self.fast_expr(part)).into())
            }
            _ => FastExpr::Unknown,
        }
    }

    fn field(&mut self, id: FieldId) -> Option<Span> {
        let span = self.mapper.fields[id].plain.filter(|span| span.bits <= 32)?;
        self.min_length = self.min_length.max(span.bytes().end as u32);
        Some(span)
    }

    fn extent(&mut self, expr: &Expr) -> Option<(FastExpr, FieldId, u32)> {
        let blamed = expr.find(&Expr::field)?;
        // Extents with flags or multiplication are left to the general decoder. Its rule for
        // whether they bound the payload is not worth duplicating.
        expr.find(&|it| {
            matches!(it, Expr::Flag(..) | Expr::Binary(Operator::Multiply, _)).then_some(())
        })
        .is_none()
        .then_some(())?;
        Some((self.fast_expr(expr), blamed, self.field(blamed)?.start / 8))
    }

    /// Compiles the `nextlayer` candidates. Consecutive ones that test for single values merge into
    /// one switch.
    fn candidates(&mut self, nexts: &[Next]) -> Option<Vec<FastNext>> {
        let (mut candidates, mut run) = (Vec::new(), Vec::new());
        for (rank, next) in nexts.iter().enumerate() {
            match self.cases(next, rank) {
                Some(cases) => run.extend(cases),
                None => {
                    candidates.extend(switch(std::mem::take(&mut run))?);
                    candidates.push(self.candidate(next)?);
                }
            }
        }
        candidates.extend(switch(run)?);
        Some(candidates)
    }

    fn candidate(&mut self, next: &Next) -> Option<FastNext> {
        Some(match next {
            Next::Nothing => FastNext::Nothing,
            Next::Mapper(mapper) => FastNext::Mapper(*mapper),
            Next::Table(..) => switch(self.cases(next, 0)?)?.unwrap_or(FastNext::Nothing),
            Next::Named(_) => return None,
            Next::Choice(expr, nexts) => FastNext::Choice(
                self.fast_expr(expr),
                [self.candidate(&nexts[0])?, self.candidate(&nexts[1])?].into(),
            ),
        })
    }

    fn cases(&mut self, next: &Next, rank: usize) -> Option<Vec<(Span, Case)>> {
        match next {
            Next::Table(id, table) if table.windows(2).all(|pair| pair[0].0 != pair[1].0) => {
                let field = self.field(*id)?;
                Some(
                    table
                        .iter()
                        .map(|&(value, mapper)| (field, Case { value, rank, mapper }))
                        .collect(),
                )
            }
            Next::Choice(expr, nexts) => {
                let [Next::Mapper(mapper), Next::Nothing] = **nexts else { return None };
                let values = single_values(&self.fast_expr(expr))?.into_iter();
                Some(values.map(|(field, value)| (field, Case { value, rank, mapper })).collect())
            }
            _ => None,
        }
    }
}

fn fuse(operator: Operator, left: FastExpr, right: FastExpr) -> FastExpr {
    use {FastExpr::*, Operator::*};
    let is_small = |number: i64| number.unsigned_abs() < 1 << 24;
    match (operator, &left, &right) {
        (Add, &Linear(field, factor, offset), &Number(more))
        | (Add, &Number(more), &Linear(field, factor, offset))
            if is_small(more) =>
        {
            Linear(field, factor, offset + more)
        }
        (Multiply, &Linear(field, 1, offset), &Number(factor))
            if is_small(factor) && is_small(offset) =>
        {
            Linear(field, factor, offset * factor)
        }
        (Equal, &Linear(field, 1, 0), &Number(number))
        | (Equal, &Number(number), &Linear(field, 1, 0)) => Within(field, number, number),
        (LessOrEqual, &Linear(field, 1, 0), &Number(most)) => Within(field, 0, most),
        (GreaterOrEqual, &Linear(field, 1, 0), &Number(least)) => Within(field, least, i64::MAX),
        _ => Binary(operator, [left, right].into()),
    }
}

/// Returns the pairs of field and value, if the condition is an `or` of equality tests.
fn single_values(condition: &FastExpr) -> Option<Vec<(Span, u64)>> {
    match condition {
        &FastExpr::Within(field, least @ 0.., most) if least == most => {
            Some(vec![(field, least as u64)])
        }
        FastExpr::Binary(Operator::Or, parts) => {
            Some([single_values(&parts[0])?, single_values(&parts[1])?].concat())
        }
        _ => None,
    }
}

/// Returns `Some(None)` if there are no cases, and `None` if there are too many.
fn switch(mut cases: Vec<(Span, Case)>) -> Option<Option<FastNext>> {
    cases.sort_by_key(|(field, _)| (field.start, field.bits));
    let tables = cases
        .chunk_by(|one, other| one.0 == other.0)
        .map(|run| Table::new(run[0].0, run.iter().map(|it| it.1).collect()));
    let tables: Vec<_> = tables.collect::<Option<_>>()?;
    Some((!tables.is_empty()).then_some(FastNext::Switch(tables)))
}
