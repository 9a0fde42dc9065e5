//! Drives the real binary over sockets.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod answers;
mod bad_input;
mod commands;
mod configuration;
mod core_senders;
mod delivery;
mod faults;
mod forwarding;
mod handshakes;
mod limits;
mod observability;
mod operation;
mod outside;
mod own_schemes;
mod presets;
mod sdks;
mod signatures;
mod stores;
mod support;
mod vectors;
mod verify;
mod xurrent;
