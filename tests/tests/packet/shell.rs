use gass_tests::{Process, Scratch, gass, shell};

use crate::packet;

/// Each line has a command, then ` => ` and the expected result.
fn check(lines: &str) {
    let mut shell = Process::start(&mut gass(&["packet", "shell"]));
    for line in lines.lines().map(str::trim) {
        let (command, result) =
            line.split_once(" =>").map_or((line, None), |(it, result)| (it, Some(result.trim())));
        shell.type_in(format!("{command}\n"));
        result
            .into_iter()
            .flat_map(|it| it.split(" ; "))
            .for_each(|it| assert_eq!(shell.line().trim(), it, "{command}"));
    }
    assert_eq!(shell.finish().printed(), "");
}

#[test]
fn memory_commands() {
    check(
        r#"packet q => q
        q size => 1500
        packet p 16 => p
        p resize 8 => 8
        p fill 0x2e => 46
        p set16 -offset 2 -littleendian 7 => 2
        p getshort -offset 2 => 1792
        p setint -offset 4 -2 => 4
        p get32 -littleendian -offset 4 => 4278190079
        p setchar 010 => 1
        p get8 => 8
        p gettext -offset 1 -size 3 => .\x07\x00
        p setfrom "a {b\"\x00\u00e9 a" => 10
        p getstring => a {b"
        p getbytes -offset 6 -size 2 => é
        p find a => 0
        p rfind a => 9
        p find -offset 1 -size 8 a => -1
        p setbytes -offset 7 {{$x} [y]} => 3
        p setbytes -size 1 -size => 1
        q clone p => 10
        q gettext ;# a comment => - {b"\x00\xc3{$x
        q size 5; dumpraw2 q => 5 ; \x2d\x20\x7b\x62\x22
        dumptext \
            a\n => \x61\x0a
        dumphex abcdef 0x10 4 => 00000010  61 62 63 64  abcd ; 00000014  65 66        ef"#,
    );
}

#[test]
fn mapper_commands() {
    check(
        r"packet p 56 => p
        p newmapper ethernet -setdefaults => ethernet
        p newmapper ip -setdefaults => ip
        p newmapper tcp -offset 34 -parent ip -setdefaults => tcp
        p ip configure -protocol tcp -dest 10.0.0.3 -flags +df
        p tcp configure -destport 80 -flags {+syn +ack}
        p data abc => 2
        p data X 1 => 1
        p ip length
        p ip checksum
        p ip getraw -checksum => 45514
        p tcp getraw -checksum => 0
        p ip configure -flags => -res +df -mf
        p ip getverbose -protocol => Transmission Control Protocol
        p match {tcp port 80} => 1
        p match udp => 0
        p deletemappers ip => ethernet tcp
        p deletemappers =>
        p decodefrom ethernet => 54
        p data => aX
        p decodefrom vlan -offset 12 -parent ethernet => 4
        p mappers => ethernet ip tcp vlan
        p vlan offset 0 => 0
        p vlan configure => -priority 7 -dei 1 -id 4095 -type 65535
        p vlan help => {-priority -dei -id -type -length} {IEEE 802.1Q}
        p ip help -ttl => 8-bit integer; default 64
        p deletemappers ethernet => ip tcp vlan
        dumpmappers p *p => vlan, 4 bytes at 0 ; priority: 7 ; dei: 1 ; id: 4095 ; type: 65535",
    );
}

#[test]
fn an_error_names_its_line_and_ends_the_script() {
    let scratch = Scratch::new();
    for (command, message) in [
        ("p get16 -offset 3", "2 bytes at offset 3 do not fit"),
        ("p get16 -ofset 3", "expected: get16 ?-offset n? ?-littleendian?"),
        ("p set8 256", "does not fit in 8 bits"),
        ("p gte16", "did you mean get16"),
        ("pakket q", "did you mean packet"),
        ("p match {tcp", "never closed"),
        ("p size 99999999", "16777216"),
    ] {
        let finished = packet(&[
            "shell",
            &scratch.write("a", format!("# first\npacket p 4\n\n{command}\np size")),
        ]);
        assert_eq!(finished.stdout, b"p\n");
        finished.failed_with(&["line 4: ", message]);
    }
}

#[test]
fn a_script_reads_the_same_however_it_was_saved() {
    let (scratch, text) =
        (Scratch::new(), "\u{feff}packet p \\\r\n 20 \r\n\tdump p ethernet 1\r\n");
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.as_bytes(), &wide, &wide[2..]] {
        let printed = packet(&["shell", &scratch.write("a", saved)]).printed();
        assert!(
            printed.starts_with("p\n00000000  00") && printed.contains("\n type: 0\n"),
            "{printed}"
        );
    }
}

#[test]
fn a_terminal_has_completion_and_history_and_outlives_errors() {
    let scratch = Scratch::new();
    // The terminal buffers keys typed between prompts, so all of them can be sent at once.
    let at_terminal = |keys: &str| {
        let mut command = shell("TERM=xterm script -qec '$GASS packet shell' /dev/null");
        let mut shell = Process::start(command.env("XDG_STATE_HOME", scratch.path("")));
        assert!(shell.line().contains("help lists"));
        shell.type_in(keys).type_in("exit\r").finish().printed()
    };
    let printed = at_terminal("nonsense\rpack\tp\rp setf\t\\x1b; p getby\t\r");
    assert!(printed.contains("called nonsense") && printed.contains(r"\u{1b}"), "{printed}");
    assert!(at_terminal("packet p\r\x1b[A\x1b[A\x1b[A\r").contains(r"\u{1b}"));
}
