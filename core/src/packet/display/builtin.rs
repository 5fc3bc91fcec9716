//! The fields that no mapper can declare: the frame's own, those that depend on earlier frames, and
//! those made from other fields.

use std::borrow::Cow;

use super::scalar::Scalar;
use crate::packet::definition::ValueType::{self, *};
use crate::packet::reassembly::{Exchange, Finding, FlowFacts, Reassembled, TcpFacts};

#[derive(Clone, Copy, Debug)]
pub(super) enum Builtin {
    Frame(fn(&Reassembled<'_>) -> Option<i128>),
    FrameBytes,
    Protocols,
    Tcp(fn(&TcpFacts) -> Option<i128>),
    TcpStream,
    /// Present if the segment has any of these.
    Finding(&'static [Finding]),
    Udp(fn(&FlowFacts) -> i128),
    Dns(fn(&Exchange) -> i128),
    Http(fn(&Exchange) -> i128),
    /// The type of each TLS record, either where TLS 1.3 hides the real one or elsewhere.
    TlsType {
        is_opaque: bool,
    },
    /// Made from each value of another field.
    From(&'static str, for<'a> fn(Scalar<'a>) -> Option<Scalar<'a>>),
    FullUri,
}

pub(super) const BUILTINS: &[(&str, ValueType, Builtin)] = {
    use self::Finding::*;
    use Builtin::{Dns, Finding, Frame, From, Http, Tcp, Udp};
    &[
        ("frame", Protocol, Builtin::FrameBytes),
        ("frame.number", Integer, Frame(|it| Some(it.frame.number.into()))),
        ("frame.len", Integer, Frame(|it| Some(it.frame.length as i128))),
        ("frame.cap_len", Integer, Frame(|it| Some(it.frame.bytes.len() as i128))),
        ("frame.time", Date, Frame(|it| Some(it.frame.time?.as_nanos() as i128))),
        ("frame.time_epoch", Seconds, Frame(|it| Some(it.frame.time?.as_nanos() as i128))),
        ("frame.time_relative", Seconds, Frame(|it| it.facts.since_first)),
        ("frame.time_delta", Seconds, Frame(|it| it.facts.since_previous)),
        ("frame.time_delta_displayed", Seconds, Frame(|it| it.since_displayed())),
        ("frame.protocols", Text, Builtin::Protocols),
        ("tcp.stream", Integer, Builtin::TcpStream),
        ("tcp.len", Integer, Tcp(|it| Some(it.segment.length.into()))),
        ("tcp.seq", Integer, Tcp(|it| Some(it.seq.into()))),
        ("tcp.nxtseq", Integer, Tcp(|it| Some(it.next_seq.into()))),
        ("tcp.ack", Integer, Tcp(|it| Some(it.ack.into()))),
        ("tcp.window_size", Integer, Tcp(|it| Some(it.window.into()))),
        ("tcp.window_size_scalefactor", Integer, Tcp(|it| it.scale_factor.map(i128::from))),
        ("tcp.time_relative", Seconds, Tcp(|it| Some(it.flow.since_first))),
        ("tcp.time_delta", Seconds, Tcp(|it| Some(it.flow.since_previous))),
        ("tcp.flags.str", Text, From("tcp.flags", flag_letters)),
        ("tcp.analysis.flags", Integer, Tcp(|it| (!it.findings.is_empty()).then_some(1))),
        (
            "tcp.analysis.retransmission",
            Integer,
            Finding(&[Retransmission, FastRetransmission, SpuriousRetransmission]),
        ),
        ("tcp.analysis.fast_retransmission", Integer, Finding(&[FastRetransmission])),
        ("tcp.analysis.spurious_retransmission", Integer, Finding(&[SpuriousRetransmission])),
        ("tcp.analysis.out_of_order", Integer, Finding(&[OutOfOrder])),
        ("tcp.analysis.lost_segment", Integer, Finding(&[LostSegment])),
        ("tcp.analysis.ack_lost_segment", Integer, Finding(&[AckedUnseen])),
        ("tcp.analysis.duplicate_ack", Integer, Finding(&[DuplicateAck])),
        (
            "tcp.analysis.duplicate_ack_num",
            Integer,
            Tcp(|it| it.findings.has(DuplicateAck).then_some(it.duplicate_acks.into())),
        ),
        ("tcp.analysis.keep_alive", Integer, Finding(&[KeepAlive])),
        ("tcp.analysis.keep_alive_ack", Integer, Finding(&[KeepAliveAck])),
        ("tcp.analysis.window_update", Integer, Finding(&[WindowUpdate])),
        ("tcp.analysis.window_full", Integer, Finding(&[WindowFull])),
        ("tcp.analysis.zero_window", Integer, Finding(&[ZeroWindow])),
        ("tcp.analysis.zero_window_probe", Integer, Finding(&[ZeroWindowProbe])),
        ("tcp.analysis.zero_window_probe_ack", Integer, Finding(&[ZeroWindowProbeAck])),
        ("tcp.analysis.reused_ports", Integer, Finding(&[ReusedPorts])),
        ("udp.stream", Integer, Udp(|it| it.stream.into())),
        ("udp.time_relative", Seconds, Udp(|it| it.since_first)),
        ("udp.time_delta", Seconds, Udp(|it| it.since_previous)),
        ("dns.time", Seconds, Dns(|it| it.elapsed)),
        ("dns.response_to", Integer, Dns(|it| it.request_frame.into())),
        ("dns.qry.name.len", Integer, From("dns.qry.name", name_length)),
        ("dns.count.labels", Integer, From("dns.qry.name", label_count)),
        ("http.time", Seconds, Http(|it| it.elapsed)),
        ("http.request_in", Integer, Http(|it| it.request_frame.into())),
        ("http.request.full_uri", Text, Builtin::FullUri),
        ("http.request.uri.path", Text, From("http.request.uri", |uri| uri_part(&uri, 0))),
        ("http.request.uri.query", Text, From("http.request.uri", |uri| uri_part(&uri, 1))),
        ("tls.record.content_type", Integer, Builtin::TlsType { is_opaque: false }),
        ("tls.record.opaque_type", Integer, Builtin::TlsType { is_opaque: true }),
    ]
};

/// A request's URI with its scheme and host. A proxy is sent the whole of it anyway.
pub(super) fn full_uri<'a>(method: &[u8], uri: &[u8], host: &[u8]) -> Scalar<'a> {
    let has_scheme =
        |scheme: &[u8]| uri.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme));
    Scalar::Bytes(Cow::Owned(
        match method == b"CONNECT" || has_scheme(b"http://") || has_scheme(b"https://") {
            true => uri.into(),
            false => [b"http://", host.trim_ascii(), uri].concat(),
        },
    ))
}

fn flag_letters(flags: Scalar<'_>) -> Option<Scalar<'_>> {
    let Scalar::Number(flags) = flags else { return None };
    let letter = |(at, letter)| if flags >> (11 - at) & 1 == 1 { letter } else { '·' };
    let letters: String = "RRRACEUAPRSF".chars().enumerate().map(letter).collect();
    Some(Scalar::Bytes(letters.into_bytes().into()))
}

fn name_length(name: Scalar<'_>) -> Option<Scalar<'_>> {
    Some(Scalar::Number(if name.bytes() == b"<Root>" { 0 } else { name.bytes().len() as i128 }))
}

fn label_count(name: Scalar<'_>) -> Option<Scalar<'_>> {
    let labels = name.bytes().split(|&byte| byte == b'.').count();
    Some(Scalar::Number(if name.bytes() == b"<Root>" { 0 } else { labels as i128 }))
}

/// What is before (0) or after (1) the question mark, if there is a query.
fn uri_part<'a>(uri: &Scalar<'_>, part: usize) -> Option<Scalar<'a>> {
    let (path, query) = uri.bytes().split_at(memchr::memchr(b'?', uri.bytes())?);
    (query.len() > 1).then(|| Scalar::Bytes([path, &query[1..]][part].to_vec().into()))
}
