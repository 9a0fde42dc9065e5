//! The presets are embedded, so a changed or added one must cause a rebuild.

fn main() {
    println!("cargo::rerun-if-changed=config/senders");
}
