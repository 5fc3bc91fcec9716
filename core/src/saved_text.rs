/// Reads a text file however it was saved: UTF-8 or UTF-16, with or without a byte-order mark, and
/// with any line ends, which become LF. What is not valid becomes U+FFFD.
///
/// ```
/// assert_eq!(gass_core::internal::decode_saved_text(b"\xff\xfea\0\r\0\n\0"), "a\n");
/// ```
pub fn decode_saved_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    // Text has no NUL, so a NUL beside the first character means UTF-16 without a byte-order mark.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Concatenated files have byte-order marks in the middle.
    text.replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n")
}
