use gass_core::transfer::{Checksum, Hasher, Verification};

#[test]
fn each_algorithm_gives_its_known_value_however_the_data_is_cut() {
    for known in [
        "sha-256:15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
        "MD5:25F9E794323B453885F5181F1B624D0B",
        "crc32c:e3069283",
        "adler32:91e01de",
    ] {
        let known: Checksum = known.parse().unwrap();
        for at in 0..=9 {
            let mut hasher = Hasher::new(known.algorithm());
            hasher.update(&b"123456789"[..at]);
            hasher.update(&b"123456789"[at..]);
            assert_eq!(hasher.finish(), known);
        }
    }
}

#[test]
fn a_mistyped_checksum_says_what_is_wanted() {
    for (text, advice) in [
        ("sha-1", "sha-256, md5"),
        ("md5:abc", "32 hexadecimal"),
        ("adler32:", "8 hex"),
        ("crc32c:123456789", "8 hex"),
    ] {
        assert!(text.parse::<Verification>().unwrap_err().to_string().contains(advice), "{text}");
    }
}
