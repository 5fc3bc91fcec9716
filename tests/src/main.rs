//! The `gass` program, built for the tests and benchmarks.

fn main() -> std::process::ExitCode {
    gass_cli::internal::main()
}
