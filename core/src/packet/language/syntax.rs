//! The syntax tree of a mapper file.

use super::tokens::At;
use crate::packet::definition::{Choice, Operator, ValueType};
use crate::packet::encoding::checksum::Crc;
use crate::packet::encoding::varint::Varint;

#[derive(Clone, Debug)]
pub(super) struct Word {
    pub(super) text: String,
    pub(super) at: At,
}

#[derive(Debug)]
pub(super) enum Statement {
    Mapper(Box<Mapper>),
    List(Word, Vec<Choice>),
    Attach { mapper: Word, host: Word, condition: Expression },
}

#[derive(Debug, Default)]
pub(super) struct Mapper {
    pub(super) name: String,
    pub(super) at: At,
    pub(super) is_internal: bool,
    pub(super) is_weak: bool,
    pub(super) spec: String,
    pub(super) template: Vec<u8>,
    pub(super) size: Option<Quantity>,
    pub(super) extent: Option<Expression>,
    pub(super) message: Option<Expression>,
    pub(super) trailer: Option<Crc>,
    pub(super) partial: Option<Expression>,
    pub(super) is_little: Option<Expression>,
    pub(super) requirements: Vec<Expression>,
    pub(super) next: Vec<Expression>,
    pub(super) scripts: [Option<Script>; 2],
    pub(super) pseudo: [Vec<Word>; 2],
    pub(super) summary: Vec<(Word, Option<Expression>)>,
    pub(super) is_shown_only_last: bool,
    pub(super) aliases: Vec<(String, Word, Option<Expression>)>,
    pub(super) display_names: Vec<DisplayName>,
    pub(super) overlays: Vec<(Word, Source, Option<Expression>)>,
    pub(super) fields: Vec<Field>,
}

#[derive(Debug)]
pub(super) struct DisplayName {
    pub(super) name: Word,
    pub(super) source: Source,
    pub(super) value_type: Option<ValueType>,
    pub(super) condition: Option<Expression>,
}

#[derive(Debug)]
pub(super) enum Source {
    Path(Word),
    Expression(Expression),
    Layer,
    Payload,
}

#[derive(Debug)]
pub(super) enum Script {
    Expression(Expression),
    SameAs(Word),
    /// A script that is not an expression, presumably Tcl. It needs a hook.
    Foreign,
}

#[derive(Debug)]
pub(super) struct Field {
    pub(super) name: Word,
    pub(super) is_absolute: bool,
    pub(super) offset: Quantity,
    pub(super) size: Quantity,
    pub(super) kind: Option<Type>,
    pub(super) condition: Option<Expression>,
    pub(super) element: Option<Quantity>,
    pub(super) count: Option<Expression>,
    pub(super) until: Option<Expression>,
    pub(super) is_little: Option<Expression>,
    pub(super) varint: Option<Varint>,
    pub(super) covered: Vec<[Quantity; 2]>,
    pub(super) default: Option<Word>,
    pub(super) help: String,
}

#[derive(Debug)]
pub(super) struct Quantity {
    pub(super) at: At,
    pub(super) form: Measure,
}

#[derive(Debug)]
pub(super) enum Measure {
    Bits(u32),
    Bytes(Expression),
    Next,
    Rest,
    Auto,
}

#[derive(Debug)]
pub(super) enum Type {
    /// A type and its argument, such as `string` and `dns`.
    Simple(Word, Option<Word>),
    Length(Expression),
    Computed(Expression),
    /// A checksum with this protocol in its pseudo-header.
    Pseudo(u8),
    TerminatedText(Vec<u8>),
    List(Vec<Choice>),
    Flags(Vec<Choice>),
}

#[derive(Clone, Debug)]
pub(super) struct Expression {
    pub(super) at: At,
    pub(super) form: Term,
}

#[derive(Clone, Debug)]
pub(super) enum Term {
    Number(i64),
    Text(Vec<u8>),
    /// A field or a keyword, the index of an element, and the path to a member or a flag.
    Name(String, Option<Box<Expression>>, Option<String>),
    /// A built-in such as `%size`, and its argument.
    Meta(String, Option<Box<Expression>>),
    Binary(Operator, Box<[Expression; 2]>),
    Choice(Box<[Expression; 3]>),
}
