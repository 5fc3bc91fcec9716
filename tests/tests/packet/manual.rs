use gass_tests::{program, run, shell};

/// In a `console` block, `$` starts a command, `>` goes on with it, and the rest is what it prints.
#[test]
fn the_manuals_commands_print_what_it_shows() {
    for page in ["../README.md", "../docs/packets.md"] {
        let page = std::fs::read_to_string(page).unwrap();
        let blocks = page.split("```").filter_map(|block| block.strip_prefix("console"));
        let examples: Vec<_> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
        assert!(!examples.is_empty());
        for example in examples {
            let example = example.replace("\n> ", "\0");
            let (command, shown) = example.split_once('\n').unwrap();
            let command = format!(
                "gass() {{ {} \"$@\"; }}; {}",
                program().display(),
                command.replace('\0', "\n")
            );
            assert_eq!(
                run(shell(&command).current_dir("..")).printed().trim_end(),
                shown.trim_end()
            );
        }
    }
}
