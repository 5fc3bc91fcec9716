//! When a fetch asks the server, and what.

use std::time::{Duration, UNIX_EPOCH};

use gass_core::cache::{Freshness, Kind, Origin, Plan, Wanted};
use gass_core::transfer::{Algorithm, Hasher, Mode, Version};

use crate::URL;
use crate::process::Process;
use gass_core::cache::memory::Files;

#[test]
fn a_date_is_trusted_unless_it_could_hide_a_second_change() {
    let at = |seconds| UNIX_EPOCH + Duration::from_secs(seconds);
    let mut file = Process::start(&Files::of(Kind::Normal)).add("A").1;
    // The file's time, when it was last checked, and the present. It was fetched at 100.
    for (modified, checked, now, expected) in [
        (50, 100, 200, "ask"),
        (100, 100, 110, "ask"),
        (100, 100, 200, "download"),
        (50, 200, 200, "use"),
        (50, 900, 200, "ask"),
    ] {
        file.is_new = false;
        file.origin = Some(Origin {
            version: Version::new(None, Some(at(modified))),
            checksum: Hasher::new(Algorithm::Md5).finish(),
            is_verified: false,
            mode: Mode::Binary,
            fetched: at(100),
            checked: at(checked),
        });
        let (url, freshness) = (URL.into(), Freshness::Revalidate);
        let wanted =
            Wanted { url, freshness, verification: None, mode: Mode::Binary, asked: at(now - 1) };
        let plan = match wanted.plan(&mut file, &[], at(now)).unwrap() {
            Plan::Use(_) => "use",
            Plan::Get(conditions) if conditions.if_modified_since().is_some() => "ask",
            Plan::Get(_) => "download",
        };
        assert_eq!(plan, expected, "{modified} {checked} {now}");
    }
}
