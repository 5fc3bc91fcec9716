//! An index reads the same however it is split, and each name is one safe path component.

#![no_main]

use gass_fuzz::listing::read_every_way;
use gass_protocols::internal::ListingParser as Parser;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read_every_way(Parser::index, bytes));
