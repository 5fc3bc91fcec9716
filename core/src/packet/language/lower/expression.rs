//! Lowers expressions: resolves names and folds constants.

use std::collections::HashMap;

use crate::packet::definition::path::{destination, resolve, selects_many};
use crate::packet::definition::{
    Definitions, Expr, Field, FieldId, Kind, MapperId, Next, Operator, Place, Step,
};
use crate::packet::language::syntax::{self, Expression, Term};
use crate::packet::language::tokens::CompileError;

/// The names that an expression can refer to.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) mapper: &'a syntax::Mapper,
    /// Has the mappers that are nested in this one.
    pub(super) definitions: &'a Definitions,
    /// The fields defined so far.
    pub(super) fields: &'a [Field],
    /// Whether `%size` and `%payload` are allowed. They are not where the mapper's size may depend
    /// on the expression.
    pub(super) knows_size: bool,
}

impl Scope<'_> {
    pub(super) fn lower(&self, expression: &Expression) -> Result<Expr, CompileError> {
        let wrong = |message: &str| CompileError::new(expression.at, message);
        match &expression.form {
            Term::Number(number) => Ok(Expr::Number(*number)),
            Term::Text(_) => {
                Err(wrong("expected a number; a string can only be compared with %string(FIELD)"))
            }
            Term::Name(..) => self.value(expression),
            Term::Meta(meta, argument) => self.meta(expression, meta, argument.as_deref()),
            Term::Choice(parts) => Ok(Expr::Choice(
                [self.lower(&parts[0])?, self.lower(&parts[1])?, self.lower(&parts[2])?].into(),
            )),
            Term::Binary(operator, parts) => self.binary(expression, *operator, parts),
        }
    }

    /// Lowers a `nextlayer` expression, whose value is a mapper's name. An unknown name selects
    /// nothing.
    pub(super) fn next(
        &self,
        expression: &Expression,
        mappers: &HashMap<String, MapperId>,
    ) -> Result<Next, CompileError> {
        Ok(match (&expression.form, self.string_of(expression)?) {
            (_, Some(id)) => match &self.fields[id].kind {
                Kind::List(list) if self.fields[id].array.is_none() => {
                    let named =
                        list.iter().filter_map(|it| Some((it.value, *mappers.get(&it.name)?)));
                    let mut table: Vec<_> = named.collect();
                    table.sort_unstable();
                    Next::Table(id, table)
                }
                _ => Next::Named(id),
            },
            (Term::Text(name), _) => mappers
                .get(&*String::from_utf8_lossy(name))
                .map_or(Next::Nothing, |id| Next::Mapper(*id)),
            (Term::Choice(parts), _) => {
                let nexts = [self.next(&parts[1], mappers)?, self.next(&parts[2], mappers)?];
                Next::Choice(self.lower(&parts[0])?, nexts.into())
            }
            _ => {
                return Err(CompileError::new(
                    expression.at,
                    "expected a mapper's name in double quotes, or %string(FIELD)",
                ));
            }
        })
    }

    pub(super) fn field(&self, name: &str, at: usize) -> Result<FieldId, CompileError> {
        self.fields.iter().position(|field| *field.name == *name).ok_or_else(|| {
            let message = match self.mapper.fields.iter().any(|field| field.name.text == name) {
                true => format!("{name} is not an earlier field, so this could be a cycle"),
                false => format!("{} has no field {name}", self.mapper.name),
            };
            CompileError::new(at, message)
        })
    }

    fn binary(
        &self,
        whole: &Expression,
        operator: Operator,
        [left, right]: &[Expression; 2],
    ) -> Result<Expr, CompileError> {
        if let Operator::Equal | Operator::NotEqual = operator {
            for (string, text) in [(left, right), (right, left)] {
                if let (Term::Meta(meta, Some(field)), Term::Text(text)) =
                    (&string.form, &text.form)
                    && meta == "letters"
                {
                    return Ok(Expr::Binary(
                        operator,
                        [
                            Expr::TextIsIgnoringCase(self.named(field)?, text.clone()),
                            Expr::Number(1),
                        ]
                        .into(),
                    ));
                }
                if let (Some(id), Term::Text(text)) = (self.string_of(string)?, &text.form) {
                    return Ok(Expr::Binary(
                        operator,
                        [Expr::TextIs(id, text.clone()), Expr::Number(1)].into(),
                    ));
                }
            }
        }
        let impossible = || CompileError::new(whole.at, "division by zero, or overflow");
        match (self.operand(left, right)?, self.operand(right, left)?) {
            (Expr::Number(left), Expr::Number(right)) => {
                operator.apply(left, right).map(Expr::Number).ok_or_else(impossible)
            }
            (_, Expr::Number(0)) if matches!(operator, Operator::Divide | Operator::Remainder) => {
                Err(impossible())
            }
            (left, right) => Ok(Expr::Binary(operator, [left, right].into())),
        }
    }

    /// Lowers one side of an operator. It may be a keyword of the list on the `other` side, bare or in
    /// quotes. A field of the same name comes first.
    fn operand(&self, own: &Expression, other: &Expression) -> Result<Expr, CompileError> {
        let word = match &own.form {
            Term::Name(name, None, None) if self.field(name, own.at).is_err() => name.as_bytes(),
            Term::Text(text) => text,
            _ => return self.lower(own),
        };
        let Ok((_, Kind::List(list))) = self.number(other) else { return self.lower(own) };
        let found = list.iter().find(|choice| choice.name.as_bytes() == word);
        found.and_then(|it| it.value.try_into().ok()).map(Expr::Number).ok_or_else(|| {
            let names: Vec<_> = list.iter().map(|choice| choice.name.as_str()).collect();
            CompileError::new(
                own.at,
                format!("expected an earlier field, or one of {}", names.join(", ")),
            )
        })
    }

    fn value(&self, expression: &Expression) -> Result<Expr, CompileError> {
        self.number(expression).map(|(expr, _)| expr)
    }

    /// Lowers a path to an integer, and gives that integer's type.
    fn number(&self, expression: &Expression) -> Result<(Expr, &Kind), CompileError> {
        let wrong = |message| CompileError::new(expression.at, message);
        let Term::Name(name, index, members) = &expression.form else {
            return Err(wrong("expected the name of a field".into()));
        };
        let id = self.field(name, expression.at)?;
        let Field { kind, array, .. } = &self.fields[id];
        let (steps, kind) = match (members, kind) {
            (None, _) => (Vec::new(), kind),
            (Some(path), &Kind::Mapper(inner)) => {
                let steps = resolve(self.definitions, inner, path).map_err(wrong)?;
                let (owner, kind) = destination(self.definitions, inner, &steps);
                let ends_at_array = matches!(steps.last(), Some(&Step::Field(last))
                    if self.definitions.mappers[owner].fields[last].array.is_some());
                if ends_at_array || selects_many(&steps) {
                    return Err(wrong(format!("{name}.{path} is several values; give an index")));
                }
                (steps, kind)
            }
            (Some(flag), kind) => {
                let flags = if let Kind::Flags(flags) = kind { &flags[..] } else { &[] };
                let found = flags.iter().find(|it| it.name == *flag);
                let found = found.ok_or_else(|| wrong(format!("{name} has no flag {flag}")))?;
                (vec![Step::Flag(found.value)], &Kind::Integer)
            }
        };
        let expr = match (array, index, &steps[..]) {
            (Some(_), None, _) => {
                Err(format!("{name} is not a number; give an index, as in {name}(0)"))
            }
            (None, Some(_), _) => Err(format!("{name} is not an array")),
            _ if !kind.is_integer() => Err(format!("{name} is not a number, or not a whole one")),
            (_, None, []) => Ok(Expr::Value(id)),
            (_, None, &[Step::Flag(mask)]) => Ok(Expr::Flag(id, mask)),
            _ => {
                let index = index.as_deref().map(|it| self.lower(it)).transpose()?;
                Ok(Expr::Member(id, index.map(Box::new), steps))
            }
        };
        Ok((expr.map_err(wrong)?, kind))
    }

    fn meta(
        &self,
        whole: &Expression,
        meta: &str,
        argument: Option<&Expression>,
    ) -> Result<Expr, CompileError> {
        let wrong = |message: &str| Err(CompileError::new(whole.at, message));
        Ok(match (meta, argument.map(|it| (it, &it.form))) {
            ("size" | "payload", None) if !self.knows_size => {
                return wrong("the mapper's size may depend on this, so it would be a cycle");
            }
            ("size", None) => Expr::Size,
            ("payload", None) => Expr::Payload,
            ("missing", None) => Expr::Missing,
            ("uncaptured", None) => Expr::Uncaptured,
            ("offset", None) => Expr::Offset,
            ("available", None) => Expr::Available,
            ("value", Some((field, _))) => self.value(field)?,
            ("field", Some((field, _))) => match (self.named(field)?, self.fields) {
                (id, fields) if matches!(fields[id].place, Place::Fixed(span) if span.start % 8 != 0) =>
                {
                    return wrong("this field starts within a byte, and expressions count bytes");
                }
                (id, _) => Expr::Start(id),
            },
            ("end", Some((field, _))) => Expr::End(self.named(field)?),
            ("size", Some((field, _))) => {
                let id = self.named(field)?;
                Expr::Binary(Operator::Subtract, [Expr::End(id), Expr::Start(id)].into())
            }
            ("present", Some((field, _))) => Expr::Present(self.named(field)?),
            ("parent", Some((_, Term::Name(name, None, None)))) => {
                Expr::Parent(name.as_str().into())
            }
            ("byte", Some((offset, _))) => Expr::Byte(self.lower(offset)?.into()),
            ("starts", Some((_, Term::Text(text)))) => Expr::Starts(text.clone()),
            ("find", Some((_, Term::Text(text)))) => Expr::Find(text.clone()),
            ("string" | "letters", Some(_)) => {
                return wrong(
                    "expected a number; %string(FIELD) can only be compared with a string",
                );
            }
            _ => {
                return wrong(
                    "expected %value(F), %field(F), %end(F), %size(F), %present(F), %string(F), %parent(F), \
                     %byte(N), %find(\"TEXT\"), %starts(\"TEXT\"), %size, %payload, %missing, %uncaptured, %available or %offset",
                );
            }
        })
    }

    /// The field, if this is `%string(FIELD)`.
    fn string_of(&self, expression: &Expression) -> Result<Option<FieldId>, CompileError> {
        match &expression.form {
            Term::Meta(meta, Some(field)) if meta == "string" => self.named(field).map(Some),
            _ => Ok(None),
        }
    }

    fn named(&self, expression: &Expression) -> Result<FieldId, CompileError> {
        match &expression.form {
            Term::Name(name, None, _) => self.field(name, expression.at),
            _ => Err(CompileError::new(expression.at, "expected the name of a field")),
        }
    }
}
