//! The `hld-gpu` command.

fn main() -> std::process::ExitCode {
    hld_gpu::cli::main(std::env::args_os()).into()
}
