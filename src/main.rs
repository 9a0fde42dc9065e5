/// Quicker than the system's for a request's many small allocations, and tighter for a ledger's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    hookproof::main()
}
