//! Deriving a mapper's shortcut from its definition.

use crate::packet::definition::fast_path::{Case, Quick, Shortcut, Table, Way};
use crate::packet::definition::{Code, Definition, FieldId, Next, Operator, Place};
use crate::packet::encoding::bits::Span;

struct Compiler<'a> {
    mapper: &'a Definition,
    needs: u32,
    knows_size: bool,
}

impl Shortcut {
    pub(super) fn of(mapper: &Definition) -> Option<Self> {
        let mut compiler = Compiler { mapper, needs: 0, knows_size: false };
        let after = &mapper.scripts[1];
        (after.code.is_none() && !after.is_foreign).then_some(())?;
        let requirements = mapper.requirements.iter().map(|code| compiler.quick(code)).collect();
        let size = match &mapper.size {
            Some(code) => compiler.quick(code),
            None => {
                let ends = mapper.fields.iter().map(|it| {
                    if let Place::Fixed(span) = it.place { Some(span.bytes().end) } else { None }
                });
                Quick::Number(
                    ends.collect::<Option<Vec<_>>>()?.into_iter().max().unwrap_or(0) as i64
                )
            }
        };
        compiler.knows_size = true;
        let extent = match &mapper.extent {
            Some(code) => Some(compiler.extent(code)?),
            None => None,
        };
        let partial = mapper.partial.as_ref().map_or(Quick::Number(0), |code| compiler.quick(code));
        let next = compiler.ways(&mapper.next)?;
        Some(Self { needs: compiler.needs, requirements, size, extent, partial, next })
    }

    /// For `predecode`, with the bytes that it needs.
    pub(super) fn admission(mapper: &Definition) -> Option<(Quick, u32)> {
        let mut compiler = Compiler { mapper, needs: 0, knows_size: false };
        Some((compiler.quick(mapper.scripts[0].code.as_ref()?), compiler.needs))
    }
}

impl Compiler<'_> {
    fn quick(&mut self, code: &Code) -> Quick {
        match code {
            Code::Number(number) => Quick::Number(*number),
            Code::Value(id) => {
                self.field(*id).map_or(Quick::Unknown, |span| Quick::Linear(span, 1, 0))
            }
            Code::Flag(id, mask) => match self.field(*id) {
                Some(span) if mask.is_power_of_two() => Quick::Linear(
                    Span { start: span.end() - 1 - mask.trailing_zeros(), bits: 1 },
                    1,
                    0,
                ),
                _ => Quick::Unknown,
            },
            Code::Available => Quick::Available,
            Code::Payload if self.knows_size => Quick::Payload,
            Code::Size => match self.mapper.size {
                Some(Code::Number(size)) => Quick::Number(size),
                _ => Quick::Unknown,
            },
            Code::Byte(offset) => match **offset {
                Code::Number(offset @ 0..65_536) => Quick::Byte(offset as u32),
                _ => Quick::Unknown,
            },
            Code::Starts(text) => Quick::Starts(text.clone()),
            Code::Binary(operator, parts) => {
                fuse(*operator, self.quick(&parts[0]), self.quick(&parts[1]))
            }
            Code::Choice(parts) => {
                Quick::Choice(parts.each_ref().map(|part| self.quick(part)).into())
            }
            _ => Quick::Unknown,
        }
    }

    fn field(&mut self, id: FieldId) -> Option<Span> {
        let span = self.mapper.fields[id].plain.filter(|span| span.bits <= 32)?;
        self.needs = self.needs.max(span.bytes().end as u32);
        Some(span)
    }

    fn extent(&mut self, code: &Code) -> Option<(Quick, FieldId, u32)> {
        let blamed = code.find(&Code::field)?;
        // Whether a flag, or a length that is scaled twice, bounds a payload is not worth repeating.
        code.find(&|it| {
            matches!(it, Code::Flag(..) | Code::Binary(Operator::Multiply, _)).then_some(())
        })
        .is_none()
        .then_some(())?;
        Some((self.quick(code), blamed, self.field(blamed)?.start / 8))
    }

    /// Neighbours that are all decided by single values become one switch.
    fn ways(&mut self, nexts: &[Next]) -> Option<Vec<Way>> {
        let (mut ways, mut run) = (Vec::new(), Vec::new());
        for (rank, next) in nexts.iter().enumerate() {
            match self.cases(next, rank) {
                Some(cases) => run.extend(cases),
                None => {
                    ways.extend(switch(std::mem::take(&mut run))?);
                    ways.push(self.way(next)?);
                }
            }
        }
        ways.extend(switch(run)?);
        Some(ways)
    }

    fn way(&mut self, next: &Next) -> Option<Way> {
        Some(match next {
            Next::Nothing => Way::Nothing,
            Next::Mapper(mapper) => Way::Mapper(*mapper),
            Next::Table(..) => switch(self.cases(next, 0)?)?.unwrap_or(Way::Nothing),
            Next::Named(_) => return None,
            Next::Choice(code, nexts) => {
                Way::Choice(self.quick(code), [self.way(&nexts[0])?, self.way(&nexts[1])?].into())
            }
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
            Next::Choice(code, nexts) => {
                let [Next::Mapper(mapper), Next::Nothing] = **nexts else { return None };
                let values = single_values(&self.quick(code))?.into_iter();
                Some(values.map(|(field, value)| (field, Case { value, rank, mapper })).collect())
            }
            _ => None,
        }
    }
}

fn fuse(operator: Operator, left: Quick, right: Quick) -> Quick {
    use {Operator::*, Quick::*};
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

/// The fields and their values, if it holds just when one of them has its value.
fn single_values(condition: &Quick) -> Option<Vec<(Span, u64)>> {
    match condition {
        &Quick::Within(field, least @ 0.., most) if least == most => {
            Some(vec![(field, least as u64)])
        }
        Quick::Binary(Operator::Or, parts) => {
            Some([single_values(&parts[0])?, single_values(&parts[1])?].concat())
        }
        _ => None,
    }
}

/// The inner `None` is that there are no cases.
fn switch(mut cases: Vec<(Span, Case)>) -> Option<Option<Way>> {
    cases.sort_by_key(|(field, _)| (field.start, field.bits));
    let tables = cases
        .chunk_by(|one, other| one.0 == other.0)
        .map(|run| Table::new(run[0].0, run.iter().map(|it| it.1).collect()));
    let tables: Vec<_> = tables.collect::<Option<_>>()?;
    Some((!tables.is_empty()).then_some(Way::Switch(tables)))
}
