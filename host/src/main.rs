fn main() -> std::process::ExitCode {
    wasmcast::cli::main()
}
