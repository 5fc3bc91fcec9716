//! The `gass` program.

fn main() -> std::process::ExitCode {
    gass_cli::internal::main()
}
