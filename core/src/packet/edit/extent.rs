//! Keeps a layer's `extent` or `message` true when the field that gives it is a plain integer, and
//! refuses a packet whose lengths cannot be stated.

use super::packet::Packet;
use super::plan::Change;
use super::write::bad;
use crate::packet::definition::{Expr, FieldId};
use crate::packet::error::Error;

impl Packet {
    /// Makes every length of a new layer right, or fails. Those that were given stay.
    pub(super) fn settle_lengths(&mut self, layer: usize) -> Result<(), Error> {
        let actual =
            |packet: &Self| i64::from(packet.places[layer].end - packet.places[layer].start);
        let unstated = |packet: &Self, field| {
            let reason = format!("it cannot say that the layer has {} bytes", actual(packet));
            bad(&packet.path_of(layer, field), reason + "; give it a value, or less data")
        };
        if let Some(lost) = self.set_lengths(layer)? {
            return Err(unstated(self, lost));
        }
        let Some((field, stated)) = self.stated_size(layer) else { return Ok(()) };
        if stated != actual(self) {
            self.state_size(layer, field, actual(self))?;
        }
        match self.stated_size(layer).is_some_and(|it| it.1 == actual(self)) {
            true => Ok(()),
            false => Err(unstated(self, field)),
        }
    }

    /// Adds a layer's growth since `before` to its stated size, if no `length` field has done so.
    pub(super) fn follow_growth(&mut self, layer: usize, before: &Self) -> Result<(), Error> {
        let size = |packet: &Self| i64::from(packet.places[layer].end - packet.places[layer].start);
        let growth = size(self) - size(before);
        if growth != 0
            && let Some((field, stated)) = self.stated_size(layer)
            && before.stated_size(layer) == Some((field, stated))
        {
            self.state_size(layer, field, stated + growth)?;
        }
        Ok(())
    }

    /// The size that a layer says it has with its payload, and the first field that says so. It is
    /// `None` if that field is absent, or if any such field is pinned.
    fn stated_size(&self, layer: usize) -> Option<(FieldId, i64)> {
        let (pinned, layer) = (self.pinned_spans(layer), self.layer_at(layer));
        let context = layer.context();
        let view = context.view(layer.place);
        let expr = view.mapper.whole_size()?;
        let is_pinned = |operand: &Expr| {
            let mut is_pinned = false;
            let mut note = |span| is_pinned = pinned.contains(&span);
            view.visit_operand(operand, &mut |item| Ok(()).map(|()| note(item.span))).ok();
            is_pinned.then_some(())
        };
        expr.find(&is_pinned).is_none().then_some(())?;
        let field = expr.find(&Expr::field).filter(|&id| matches!(view.locate(id), Ok(Some(_))))?;
        Some((field, view.evaluate(expr).ok()?))
    }

    fn state_size(&mut self, layer: usize, field: FieldId, size: i64) -> Result<(), Error> {
        let mut change = Change::default();
        let solved = self.layer_at(layer).read(|view| {
            Ok(view.mapper.whole_size().map(|expr| change.solve(view, expr, size)).transpose())
        })?;
        solved.map_err(|error| self.refusal(&self.path_of(layer, field), error))?;
        self.apply(layer, change)
    }

    fn path_of(&self, layer: usize, field: FieldId) -> String {
        let mapper = &self.mappers.definitions.mappers[self.places[layer].mapper as usize];
        format!("{}.{}", mapper.name, mapper.fields[field].name)
    }
}
