//! Hex dumps in GASP's layout.

use std::fmt::Write;
use std::ops::Range;

use anstyle::Style;

pub(super) struct HexDump {
    /// The offset to show for the first byte.
    pub(super) start: usize,
    /// Bytes per line; at least 1.
    pub(super) width: usize,
    pub(super) styles: Vec<(Range<usize>, Style)>,
}

impl HexDump {
    pub(super) fn new() -> Self {
        Self { start: 0, width: 16, styles: Vec::new() }
    }

    /// Formats `bytes`, without a trailing newline.
    pub(super) fn of(&self, bytes: &[u8]) -> String {
        let mut text = String::new();
        for (first, line) in (0..).step_by(self.width).zip(bytes.chunks(self.width)) {
            write!(text, "{}{:08X} ", if first > 0 { "\n" } else { "" }, self.start + first).ok();
            for (at, byte) in line.iter().enumerate() {
                let between = if at > 0 && at % 4 == 0 { '|' } else { ' ' };
                let style = self
                    .styles
                    .iter()
                    .find(|it| it.0.contains(&(first + at)))
                    .map_or(Style::new(), |it| it.1);
                write!(text, "{between}{style}{byte:02X}{style:#}").ok();
            }
            text.push_str(&" ".repeat(2 + 3 * (self.width - line.len())));
            text.extend(
                line.iter()
                    .map(|&byte| if matches!(byte, b' '..=b'~') { byte.into() } else { '.' }),
            );
        }
        text
    }
}
