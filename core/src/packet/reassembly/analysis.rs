//! TCP's sequence analysis, by the rules in "TCP Analysis" of the Wireshark User's Guide.

use std::time::Duration;

use super::segment::{Segment, distance};

/// A retransmission this soon after a duplicate acknowledgement is a fast one.
const FAST: Duration = Duration::from_millis(20);
/// Stands for the round trip if the capture lacks the handshake.
const USUAL_ROUND_TRIP: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    Retransmission,
    FastRetransmission,
    SpuriousRetransmission,
    OutOfOrder,
    LostSegment,
    AckedUnseen,
    DuplicateAck,
    KeepAlive,
    KeepAliveAck,
    WindowUpdate,
    WindowFull,
    ZeroWindow,
    ZeroWindowProbe,
    ZeroWindowProbeAck,
    ReusedPorts,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Findings(u16);

/// What one end of a connection has sent.
#[derive(Debug, Default)]
pub(super) struct Sender {
    /// The sequence number that relative ones count from.
    pub(super) base: Option<u32>,
    pub(super) scale: Scale,
    /// The highest sequence number sent, and when.
    next: Option<(u32, Duration)>,
    /// The end of what the capture has of it without a gap.
    contiguous: Option<u32>,
    last: Option<Previous>,
    pub(super) duplicate_acks: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Scale {
    /// The capture lacks the handshake.
    #[default]
    Unknown,
    Unused,
    Shift(u8),
}

#[derive(Clone, Copy, Debug)]
struct Previous {
    ack: u32,
    window: u16,
    was_syn: bool,
    time: Duration,
    findings: Findings,
}

impl Findings {
    pub(crate) fn has(self, finding: Finding) -> bool {
        self.0 & 1 << finding as u16 != 0
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether the segment's data is old or late, so that no message starts in it.
    pub(super) fn is_behind(self) -> bool {
        use Finding::*;
        [Retransmission, SpuriousRetransmission, OutOfOrder].into_iter().any(|it| self.has(it))
    }

    pub(super) fn note(&mut self, finding: Finding, holds: bool) {
        self.0 |= u16::from(holds) << finding as u16;
    }
}

impl Scale {
    pub(super) fn apply(self, window: u16) -> u32 {
        u32::from(window) << if let Self::Shift(shift) = self { shift } else { 0 }
    }
}

impl Sender {
    /// Classifies a segment from this end, and remembers it.
    pub(super) fn analyse(
        &mut self,
        peer: &mut Self,
        segment: &Segment,
        now: Duration,
        round_trip: Option<Duration>,
    ) -> Findings {
        let mut findings = self.check_window(peer, segment);
        if self.last.is_some_and(|last| last.ack != segment.ack) {
            self.duplicate_acks = 0;
        }
        self.duplicate_acks += u32::from(findings.has(Finding::DuplicateAck));
        if segment.is_ack() && peer.contiguous.is_some_and(|end| distance(end, segment.ack) > 0) {
            findings.note(Finding::AckedUnseen, true);
            peer.contiguous = peer.next.map(|next| next.0);
        }
        let takes_room = segment.length > 0 || segment.is_syn() || segment.is_fin();
        if takes_room && !findings.has(Finding::KeepAlive) {
            let finding = self.check_order(peer, segment, now, round_trip);
            finding.into_iter().for_each(|finding| findings.note(finding, true));
        }
        self.remember(segment, findings, now);
        findings
    }

    fn check_window(&self, peer: &Self, segment: &Segment) -> Findings {
        use Finding::*;
        let (mut findings, &Segment { seq, ack, window, length, .. }) =
            (Findings::default(), segment);
        let ahead = self.next.map(|(next, _)| distance(next, seq));
        if length == 1 && ahead == Some(0) && peer.last.is_some_and(|it| it.window == 0) {
            findings.note(ZeroWindowProbe, true);
            return findings;
        }
        findings.note(LostSegment, ahead > Some(0) && !segment.is_reset());
        if segment.is_syn() || segment.is_fin() || segment.is_reset() {
            return findings;
        }
        findings.note(ZeroWindow, window == 0);
        findings.note(KeepAlive, length <= 1 && ahead == Some(-1));
        if let Some(last) = peer.last.filter(|_| length > 0 && peer.scale != Scale::Unknown) {
            let room =
                if last.was_syn { last.window.into() } else { peer.scale.apply(last.window) };
            findings.note(WindowFull, seq.wrapping_add(length) == last.ack.wrapping_add(room));
        }
        let Some(last) = self.last.filter(|_| length == 0 && ahead == Some(0)) else {
            return findings;
        };
        let answers = |finding| peer.last.is_some_and(|it| it.findings.has(finding));
        match (distance(last.ack, ack), window, window == last.window) {
            (0, 1.., false) => findings.note(WindowUpdate, true),
            (0, 1.., true) if answers(KeepAlive) => findings.note(KeepAliveAck, true),
            (0, 1.., true) => findings.note(DuplicateAck, true),
            (0 | 1, 0, true) => findings.note(ZeroWindowProbeAck, answers(ZeroWindowProbe)),
            _ => {}
        }
        findings
    }

    fn check_order(
        &self,
        peer: &Self,
        segment: &Segment,
        now: Duration,
        round_trip: Option<Duration>,
    ) -> Option<Finding> {
        let (&Segment { seq, length, .. }, end) =
            (segment, segment.seq.wrapping_add(segment.length));
        let acked = peer.last.filter(|last| last.ack != 0);
        if length > 0 && acked.is_some_and(|last| distance(end, last.ack) >= 0) {
            return Some(Finding::SpuriousRetransmission);
        }
        let (next, sent) = self.next?;
        // Data that starts with the byte of a window probe is new.
        if distance(next, seq) >= 0 || length > 1 && distance(next, seq) == -1 {
            return None;
        }
        let is_asked_for = |last: Previous| last.ack == seq && now.saturating_sub(last.time) < FAST;
        let is_soon = now.saturating_sub(sent) < round_trip.unwrap_or(USUAL_ROUND_TRIP);
        Some(if peer.duplicate_acks >= 2 && peer.last.is_some_and(is_asked_for) {
            Finding::FastRetransmission
        } else if is_soon && next != segment.next_seq() {
            Finding::OutOfOrder
        } else {
            Finding::Retransmission
        })
    }

    fn remember(&mut self, segment: &Segment, findings: Findings, now: Duration) {
        let (seq, end) = (segment.seq, segment.next_seq());
        if !findings.has(Finding::ZeroWindowProbe) {
            if self.next.is_none_or(|(next, _)| distance(next, end) > 0) {
                self.next = Some((end, now));
            }
            if self.contiguous.is_none_or(|contiguous| contiguous == seq) {
                self.contiguous = self.next.map(|next| next.0);
            }
        }
        let (ack, window, was_syn) = (segment.ack, segment.window, segment.is_syn());
        self.last = Some(Previous { ack, window, was_syn, time: now, findings });
    }
}
