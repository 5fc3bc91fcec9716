//! Writes the man pages and the shell completions below a directory, as they lie in `/usr/share`.

use std::path::Path;
use std::{env, fs, io};

use clap_complete::Shell;

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "gass"),
    (Shell::Fish, "fish/vendor_completions.d", "gass.fish"),
    (Shell::Zsh, "zsh/site-functions", "_gass"),
];

fn main() -> io::Result<()> {
    let share = env::args_os().nth(1).ok_or_else(|| io::Error::other("name a directory"))?;
    write(share.as_ref())
}

fn write(share: &Path) -> io::Result<()> {
    let make = |directory| {
        let directory = share.join(directory);
        fs::create_dir_all(&directory).map(|()| directory)
    };
    clap_mangen::generate_to(gass_cli::internal::command(), make("man/man1")?)?;
    for (shell, directory, name) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut gass_cli::internal::command(), "gass", &mut script);
        fs::write(make(directory)?.join(name), script)?;
    }
    Ok(())
}

#[test]
fn each_command_has_a_page_and_each_shell_knows_its_options() -> io::Result<()> {
    let share = tempfile::tempdir()?;
    write(share.path())?;
    let page = fs::read_to_string(share.path().join("man/man1/gass-cache-gc.1"))?;
    assert!(page.contains("Example:"), "{page}");
    for (_, directory, name) in COMPLETIONS {
        assert!(
            fs::read_to_string(share.path().join(directory).join(name))?.contains("max-upload")
        );
    }
    Ok(())
}
