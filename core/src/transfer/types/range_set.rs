use std::fmt;
use std::ops::Range;
use std::str::FromStr;

/// The bytes of a file that have arrived. It is written `0..100,300..400`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RangeSet(
    /// In order, not empty, and with a gap between each two.
    Vec<Range<u64>>,
);

impl RangeSet {
    pub fn insert(&mut self, mut new: Range<u64>) {
        if new.is_empty() {
            return;
        }
        let first = self.0.partition_point(|range| range.end < new.start);
        let after = self.0.partition_point(|range| range.start <= new.end);
        for touched in &self.0[first..after] {
            new = new.start.min(touched.start)..new.end.max(touched.end);
        }
        self.0.splice(first..after, [new]);
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    pub fn covers(&self, wanted: Range<u64>) -> bool {
        wanted.is_empty() || self.iter().any(|it| it.start <= wanted.start && wanted.end <= it.end)
    }

    /// The number of bytes in it.
    pub fn size(&self) -> u64 {
        self.iter().map(|range| range.end - range.start).sum()
    }

    /// The offset of the first byte that is missing.
    pub fn prefix(&self) -> u64 {
        self.0.first().filter(|first| first.start == 0).map_or(0, |first| first.end)
    }

    /// The offset after its last byte.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |last| last.end)
    }

    /// What it lacks of a file of this length.
    pub fn gaps(&self, length: u64) -> impl Iterator<Item = Range<u64>> {
        let starts = [0].into_iter().chain(self.iter().map(|range| range.end));
        let ends = self.iter().map(|range| range.start).chain([length]);
        starts
            .zip(ends)
            .map(move |(start, end)| start..end.min(length))
            .filter(|gap| !gap.is_empty())
    }
}

impl Extend<Range<u64>> for RangeSet {
    fn extend<I: IntoIterator<Item = Range<u64>>>(&mut self, ranges: I) {
        ranges.into_iter().for_each(|range| self.insert(range));
    }
}

impl FromIterator<Range<u64>> for RangeSet {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut this = Self::default();
        this.extend(ranges);
        this
    }
}

impl From<Range<u64>> for RangeSet {
    fn from(range: Range<u64>) -> Self {
        Self::from_iter([range])
    }
}

impl fmt::Display for RangeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        self.iter().try_for_each(|it| write!(f, "{}{it:?}", std::mem::replace(&mut separator, ",")))
    }
}

impl FromStr for RangeSet {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let range = |text: &str| {
            let (start, end) = text.split_once("..")?;
            Some(start.parse().ok()?..end.parse().ok()?).filter(|range| !range.is_empty())
        };
        text.split_terminator(',').map(range).collect::<Option<_>>().ok_or(())
    }
}
