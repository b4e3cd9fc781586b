//! The `hld-gpu` command.

fn main() -> std::process::ExitCode {
    // Outside a desktop session, Mesa's layer for ordering GPUs prints errors that mean nothing here.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    hld_gpu::cli::main(std::env::args_os()).into()
}
