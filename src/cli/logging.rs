//! Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere.

use std::io::{IsTerminal, stderr};

pub fn start() {
    // Reporting a failed write would panic, as it goes to the same closed stream.
    let logs =
        tracing_subscriber::fmt().with_writer(stderr).with_target(false).log_internal_errors(false);
    if stderr().is_terminal() {
        logs.init();
    } else {
        logs.json().flatten_event(true).with_current_span(false).with_span_list(false).init();
    }
}
