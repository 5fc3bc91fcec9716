//! The words that move a filter past a header: `vlan`, `mpls` and `pppoes`.

use super::predicate::{Base, IP, IPV6, Number, Predicate};
use crate::packet::definition::Operator::BitAnd;
use crate::packet::language::tokens::{Parsed, expected, number};

const MPLS: u32 = 0x8847;
/// Stands for PPP's number for MPLS, which `mpls` finds and `ether proto` does not.
const MPLS_IN_PPP: u32 = 0x1_0000 | MPLS;
const PPPOE_SESSION: u32 = 0x8864;
/// Ethernet types, with PPP's numbers for the same protocols.
pub(super) const PPP_PROTOCOLS: [(u32, u32); 3] = [(IP, 0x21), (IPV6, 0x57), (MPLS_IN_PPP, 0x281)];

/// The headers that the words so far have skipped.
#[derive(Clone, Copy, Default)]
pub(super) struct Encapsulation {
    /// Their size, in words of 4 bytes.
    pub(super) words: usize,
    last: Header,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Header {
    #[default]
    LinkOrVlan,
    Mpls,
    Pppoe,
}

impl Encapsulation {
    pub(super) fn network(self) -> Base {
        Base::Network(self.words)
    }

    /// Whether the protocol with this Ethernet type comes next.
    pub(super) fn carries(self, kind: u32) -> Predicate {
        let before = |size| Number::load(Base::Network(self.words - 1), 2, size);
        let is_bottom = |bottom| before(1).with(BitAnd, 1).is(bottom);
        let version =
            |version: u32| Number::load(self.network(), 0, 1).with(BitAnd, 0xf0).is(version << 4);
        match (self.last, kind) {
            (Header::LinkOrVlan, _) => Number::EtherType(self.words).is(kind),
            (Header::Mpls, MPLS) => is_bottom(0),
            (Header::Mpls, IP) => Predicate::all([is_bottom(1), version(4)]),
            (Header::Mpls, IPV6) => Predicate::all([is_bottom(1), version(6)]),
            (Header::Mpls, _) => Predicate::any([]),
            (Header::Pppoe, _) => {
                let protocols = PPP_PROTOCOLS.iter().filter(|it| it.0 == kind);
                Predicate::any(protocols.map(|it| before(2).is(it.1)))
            }
        }
    }

    /// Parses the number that may follow `word`, and skips that header. It is `None` for another word.
    pub(super) fn skip<'a>(&mut self, word: &str, input: &'a str) -> Option<Parsed<'a, Predicate>> {
        let (kinds, last, words): (&[u32], _, _) = match word {
            "vlan" => (&[0x8100, 0x88a8, 0x9100], Header::LinkOrVlan, 1),
            "mpls" => (&[MPLS, MPLS_IN_PPP], Header::Mpls, 1),
            "pppoes" => (&[PPPOE_SESSION], Header::Pppoe, 2),
            _ => return None,
        };
        let is_there = Predicate::any(kinds.iter().map(|&kind| self.carries(kind)));
        // The number is `bits` wide, and ends `shift` bits before the end of the first `size` bytes.
        let (name, size, bits, shift) = match last {
            Header::LinkOrVlan => ("a VLAN id", 2, 12, 0),
            Header::Mpls => ("a label", 4, 20, 12),
            Header::Pppoe => ("a session id", 4, 16, 0),
        };
        let id = Number::load(self.network(), 0, size).with(BitAnd, ((1 << bits) - 1) << shift);
        *self = Self { words: self.words + words, last };
        Some(match number(input) {
            Ok((rest, wanted)) if wanted < 1 << bits => {
                Ok((rest, Predicate::all([is_there, id.is((wanted as u32) << shift)])))
            }
            Ok(_) => Err(expected(input, &format!("{name} below {}", 1 << bits))),
            Err(_) => Ok((input, is_there)),
        })
    }
}
