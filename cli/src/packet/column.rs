//! The columns that `--fields` can select.

use gass_actix::internal::packet::did_you_mean;
use gass_actix::packet::{Decoded, Frame, Mappers, Selector};
use gass_actix::printable;

use crate::outcome::Failure;

const FRAME_COLUMNS: [(&str, Column); 5] = [
    ("frame.number", Column::Number),
    ("frame.len", Column::Length),
    ("frame.cap_len", Column::Captured),
    ("frame.time_epoch", Column::Time),
    ("frame.protocols", Column::Layers),
];

#[derive(Clone)]
pub(super) enum Column {
    Number,
    Length,
    Captured,
    Time,
    Layers,
    Field(Selector),
}

impl Column {
    pub(super) fn new(mappers: &Mappers, name: &str) -> Result<Self, Failure> {
        if let Some((_, column)) = FRAME_COLUMNS.iter().find(|known| known.0 == name) {
            return Ok(column.clone());
        }
        mappers.selector(name).map(Self::Field).map_err(|error| match name.starts_with("frame.") {
            true => format!(
                "there is no {}{}",
                printable(name),
                did_you_mean(name, FRAME_COLUMNS.map(|it| it.0))
            )
            .into(),
            false => error.into(),
        })
    }

    pub(super) fn selector(&self) -> Option<&Selector> {
        if let Self::Field(selector) = self { Some(selector) } else { None }
    }

    pub(super) fn write(
        &self,
        frame: &Frame<'_>,
        decoded: Option<&Decoded<'_>>,
        text: &mut String,
    ) {
        match (self, decoded, frame.time) {
            (Self::Number, ..) => push_number(frame.number, 1, text),
            (Self::Length, ..) => push_number(frame.length as u64, 1, text),
            (Self::Captured, ..) => push_number(frame.bytes.len() as u64, 1, text),
            (Self::Time, _, Some(time)) => {
                push_number(time.as_secs(), 1, text);
                text.push('.');
                push_number(time.subsec_nanos().into(), 9, text);
            }
            (Self::Layers, Some(decoded), _) => {
                text.push_str(
                    &decoded.layers().map(|layer| layer.name()).collect::<Vec<_>>().join(":"),
                );
            }
            (Self::Field(selector), Some(decoded), _) => decoded.write_values(selector, text),
            (Self::Time, _, None) | (Self::Layers | Self::Field(_), None, _) => {}
        }
    }
}

/// Appends `number`, padded with leading zeros to `width`.
pub(super) fn push_number(number: u64, width: usize, text: &mut String) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    text.extend((digits.len()..width).map(|_| '0'));
    text.push_str(digits);
}
