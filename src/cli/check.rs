//! `hookproof check`.

use std::path::PathBuf;

use serde::Serialize;

use super::{Failure, load};
use crate::config::Config;
use crate::gateway::Route;
use crate::scheme::{Protection, as_written};

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    /// Print the routes as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    route: &'a str,
    sender: &'a str,
    path: String,
    upstream: &'a str,
    #[serde(flatten)]
    protection: Protection,
    remembered_for: String,
    survives_restart: bool,
    notes: &'a [String],
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = load(&arguments.config)?;
    for warning in &config.warnings {
        eprintln!("warning: {warning}");
    }
    let reports: Vec<_> =
        config.gateway.routes.iter().map(|route| Report::new(route, &config)).collect();
    if arguments.json {
        say!("{:#}", serde_json::json!(reports));
        return Ok(());
    }
    reports.iter().for_each(Report::print);
    let plural = if reports.len() == 1 { "" } else { "s" };
    say!("The configuration is valid: {} route{plural}.", reports.len());
    Ok(())
}

impl<'a> Report<'a> {
    fn new(route: &'a Route, config: &Config) -> Self {
        let verifier = &route.verifier;
        Self {
            route: route.name(),
            sender: &verifier.scheme.name,
            path: format!("{}{}", route.host.as_deref().unwrap_or_default(), route.path),
            upstream: &route.upstream_url,
            protection: verifier.protection(),
            remembered_for: as_written(verifier.policy.dedupe_ttl),
            survives_restart: config.store.survives_restart(),
            notes: &verifier.scheme.about.notes,
        }
    }

    fn print(&self) {
        say!("{} ({}): {} -> {}", self.route, self.sender, self.path, self.upstream);
        print_protection(&self.protection);
        if self.protection.deduplicates {
            row("Remembered for", &self.remembered_for);
            row(
                "Survives a restart",
                if self.survives_restart { "yes" } else { "no: the store is in memory" },
            );
        }
        self.protection.warnings.iter().for_each(|warning| row("Warning", warning));
        self.notes.iter().for_each(|note| row("Note", note));
        say!();
    }
}

pub fn print_protection(protection: &Protection) {
    row("Body signed", &protection.body);
    row("Time checked", &protection.time);
    row("Replay stopped by", &protection.replay);
    row("Event key", &protection.event_key);
}

/// A label and its text, wrapped beside it.
pub fn row(label: &str, text: &str) {
    let first = format!("  {label:<20}");
    let rest = " ".repeat(first.len());
    let options = textwrap::Options::new(100)
        .initial_indent(&first)
        .subsequent_indent(&rest)
        .break_words(false);
    say!("{}", textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation)));
}
