//! A capture reads the same however it is split, and after it has been copied to either format.

#![no_main]

use gass_protocols::packet::capture::{Block, Decoder, Encoder, Format, FormatError};

fn blocks(file: &[u8], size: usize) -> (Vec<Block<'_>>, Result<(), FormatError>) {
    let (mut decoder, mut blocks, mut start, mut end) = (Decoder::new(), Vec::new(), 0, 0_usize);
    loop {
        let is_ready = decoder.is_ready(&file[start..end]);
        let decoded = decoder.decode(&file[start..end]);
        assert_eq!(is_ready, !matches!(decoded, Ok(None)));
        match decoded {
            Ok(Some(block)) => {
                start += block.bytes().len();
                blocks.push(block);
            }
            Ok(None) if end == file.len() => return (blocks, decoder.finish(&file[start..])),
            Ok(None) => end = end.saturating_add(size).min(file.len()),
            Err(error) => return (blocks, Err(error)),
        }
    }
}

fn packets<'a>(blocks: &[Block<'a>]) -> Vec<impl PartialEq + std::fmt::Debug + use<'a>> {
    blocks
        .iter()
        .filter_map(Block::frame)
        .map(|it| (it.link, it.time.unwrap_or_default(), it.length, it.bytes.to_vec()))
        .collect()
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let ((whole, ending), (split, split_ending)) = (blocks(file, usize::MAX), blocks(file, 3));
    assert_eq!((packets(&whole), ending), (packets(&split), split_ending));
    for (format, packet) in
        [(Format::Pcap, None), (Format::Pcapng, None), (Format::Pcapng, Some(&b"other"[..]))]
    {
        let (mut encoder, mut copy) = (Encoder::new(format), Vec::new());
        if whole.iter().try_for_each(|block| encoder.copy(block, packet, &mut copy)).is_ok() {
            encoder.finish(&mut copy);
            let (again, ending) = blocks(&copy, usize::MAX);
            assert_eq!((packets(&again).len(), ending), (packets(&whole).len(), Ok(())));
            match packet {
                None => assert_eq!(packets(&again), packets(&whole)),
                Some(packet) => assert!(
                    again.iter().filter_map(Block::frame).all(|frame| frame.bytes == packet)
                ),
            }
        }
    }
});
