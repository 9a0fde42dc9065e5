fn main() -> std::process::ExitCode {
    hookproof::main()
}
