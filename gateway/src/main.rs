//! The `tagway` command.

fn main() -> std::process::ExitCode {
    tagway::run(std::env::args_os())
}
