//! Running what the manual shows.

use std::process::Command;

use crate::program;

/// The code blocks in a language, on a page that is named from the root of the repository.
pub fn blocks(page: &str, language: &str) -> Vec<String> {
    let text =
        std::fs::read_to_string(format!("{}/../{page}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let blocks = text.split("```").filter_map(|block| block.strip_prefix(language));
    let blocks: Vec<_> = blocks.filter(|block| block.starts_with('\n')).map(String::from).collect();
    assert!(!blocks.is_empty(), "{page} has no {language} block");
    blocks
}

/// A command for a script that calls the program `gass`, and ends at its first failure. Any servers
/// that it leaves in the background are stopped.
pub fn script(text: &str) -> Command {
    let mut command = Command::new("bash");
    let start = r#"set -eo pipefail; bin=$(mktemp -d); ln -s "$0" $bin/gass; PATH=$bin:$PATH
        trap 'rm -r $bin; jobs -p | xargs -r kill; wait' EXIT"#;
    command.args(["-c", &format!("{start}\n{text}")]).arg(program());
    command
}
