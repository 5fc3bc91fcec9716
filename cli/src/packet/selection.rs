//! Which packets `decode` gives, and whether they are reassembled first.

use clap::Args;
use gass_actix::internal::packet::{
    DisplayFilter, Needs, Reassembled, Reassembler, matches_layers,
};
use gass_actix::packet::{Filter, Frame, Mappers};

use super::warnings::{UnknownLinks, checked_filter, report_losses};
use crate::outcome::{Failure, Outcome};

#[derive(Debug, Args)]
pub(super) struct SelectionOptions {
    /// Only the packets that pass, as in 'tcp port 80 and ip.ttl < 5'
    #[arg(long, value_name = "EXPR", default_value = "", hide_default_value = true)]
    filter: String,
    /// Only the packets that pass Wireshark's filter, as in 'tcp.port in {80, 443} and not tls'
    #[arg(long, short = 'Y', value_name = "FILTER", conflicts_with = "from")]
    display_filter: Option<String>,
    /// Join IP fragments and TCP segments, and show each message with the packet that ends it
    #[arg(long, conflicts_with = "from")]
    reassemble: bool,
}

pub(super) struct Selection {
    pub(super) filter: Filter,
    display_filter: Option<DisplayFilter>,
    reassembler: Option<Reassembler>,
    /// Whether `filter` reads the reassembled layers.
    is_filter_reassembled: bool,
    links: UnknownLinks,
}

impl Selection {
    /// `needs` is what the output reads of a reassembled packet. If it `is_required`, the output can
    /// read no other.
    pub(super) fn new(
        mappers: &Mappers,
        options: &SelectionOptions,
        mut needs: Needs,
        is_required: bool,
    ) -> Result<Self, Failure> {
        let display_filter = options.display_filter.as_deref();
        let display_filter =
            display_filter.map(|it| DisplayFilter::new(mappers, it)).transpose()?;
        display_filter.iter().for_each(|filter| needs.add(filter.needs()));
        if options.reassemble {
            needs.add(&Needs::all_layers(mappers));
        }
        let is_reassembled = is_required || options.reassemble || display_filter.is_some();
        Ok(Self {
            filter: checked_filter(mappers, &options.filter)?,
            display_filter,
            reassembler: is_reassembled.then(|| Reassembler::new(mappers, needs)).transpose()?,
            is_filter_reassembled: options.reassemble,
            links: UnknownLinks::default(),
        })
    }

    /// Takes the next frame, and calls `output` if it passes.
    #[inline]
    pub(super) fn handle_frame(
        &mut self,
        frame: &Frame<'_>,
        output: impl FnOnce(Option<&Reassembled<'_>>) -> Outcome,
    ) -> Outcome {
        self.links.check(frame);
        let Some(reassembler) = &mut self.reassembler else {
            return if self.filter.matches(frame) { output(None) } else { Ok(()) };
        };
        let packet = reassembler.handle_frame(frame);
        let passes = match self.is_filter_reassembled {
            true => matches_layers(&self.filter, frame, packet.layers().cloned()),
            false => self.filter.matches(frame),
        };
        match passes && self.display_filter.as_ref().is_none_or(|filter| filter.matches(&packet)) {
            true => output(Some(&packet)).map(|()| packet.mark_displayed()),
            false => Ok(()),
        }
    }

    /// Warns of what reassembly gave up.
    pub(super) fn finish(self) {
        self.reassembler.iter().for_each(report_losses);
    }
}
