//! Every released subcommand and flag still exists.

use std::collections::BTreeSet;

/// From the `--help` of the release's binary. Each line is a subcommand, or one of its flags: the
/// short form, the long form, and `VALUE` if it takes one.
const RELEASED: &str = include_str!("../../fixtures/0.1/command-line.txt");

#[test]
fn every_released_subcommand_and_flag_still_exists() {
    assert_eq!(missing_from(gass_cli::internal::command()), [""; 0]);
}

#[test]
fn a_removed_or_changed_flag_is_detected() {
    let changed = gass_cli::internal::command()
        .mut_subcommand("get", |get| get.mut_arg("recursive", |flag| flag.short(None)))
        .mut_subcommand("serve", |serve| {
            serve
                .mut_arg("write", |flag| flag.long("writable"))
                .mut_arg("stdio", |flag| flag.action(clap::ArgAction::Set))
        });
    assert_eq!(
        missing_from(changed),
        ["gass get -r --recursive", "gass serve --stdio", "gass serve --write"]
    );
}

/// The released lines that `command` no longer accepts, sorted.
fn missing_from(mut command: clap::Command) -> Vec<&'static str> {
    // Adds `--help`, and copies global flags into the subcommands.
    command.build();
    let missing: BTreeSet<_> = RELEASED.lines().filter(|line| !accepts(&command, line)).collect();
    missing.into_iter().collect()
}

fn accepts(root: &clap::Command, line: &str) -> bool {
    let (line, takes_value) = line.strip_suffix(" VALUE").map_or((line, false), |it| (it, true));
    let (flags, path): (Vec<_>, Vec<_>) =
        line.split(' ').skip(1).partition(|it| it.starts_with('-'));
    let Some(command) = path.iter().try_fold(root, |command, name| command.find_subcommand(name))
    else {
        return false;
    };
    flags.is_empty()
        || command.get_arguments().any(|argument| {
            let spellings = spellings(argument);
            flags.iter().all(|flag| spellings.contains(*flag))
                && argument.get_action().takes_values() == takes_value
        })
}

fn spellings(argument: &clap::Arg) -> BTreeSet<String> {
    let short = argument
        .get_short()
        .into_iter()
        .chain(argument.get_all_short_aliases().unwrap_or_default());
    let long =
        argument.get_long().into_iter().chain(argument.get_all_aliases().unwrap_or_default());
    short.map(|it| format!("-{it}")).chain(long.map(|it| format!("--{it}"))).collect()
}
