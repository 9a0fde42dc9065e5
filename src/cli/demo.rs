//! `hookproof demo`: the real gateway, a small receiver, and five senders, all on loopback.

mod cast;
mod receiver;

use std::sync::Arc;

use http::StatusCode;

use super::client::{Client, curl_line, random_token};
use super::running::Running;
use super::signals::StopSignals;
use super::{Failure, block_on, logging};
use crate::config::{Config, Document};
use crate::scheme::Draft;
use crate::server::{Listener, Shutdown};
use cast::Sender;
use receiver::Receiver;

#[derive(clap::Args)]
pub struct Arguments {
    /// Exit after the tour, and do not stay up
    #[arg(long)]
    once: bool,
}

struct Tour {
    gateway: String,
    client: Client,
    receiver: Arc<Receiver>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    block_on(async {
        let receiver = Arc::new(Receiver::default());
        let listener = Listener::bind(([127, 0, 0, 1], 0).into())
            .map_err(|error| format!("cannot listen on loopback: {error}"))?;
        let (mut entries, keys) = cast::configuration(listener.address)?;
        let token = random_token();
        entries.insert("admin_token".into(), token.clone().into());
        let config = Config::new(Document { entries, ..Document::default() })?;
        let senders = cast::senders(&config, keys);
        say!("Application  http://{}", listener.address);
        listener.serve(receiver.clone(), Arc::default(), &Shutdown::default());

        let running = Running::start(config).await?;
        let tour = Tour {
            gateway: format!("http://{}", running.address),
            client: Client::new(),
            receiver,
        };
        say!("Gateway      {}", tour.gateway);
        say!("Metrics      http://{}/metrics", running.admin_address);
        say!("Admin page   http://{}/ with the token {token}", running.admin_address);
        tour.run(&senders).await?;

        if let (false, Some(sender)) = (arguments.once, senders.first()) {
            let mut stop = StopSignals::catch()?;
            say!(
                "\nYour turn. Send this twice, then change a character of the body. Ctrl-C ends the demo.\n"
            );
            say!("{}\n", curl_line(&sender.genuine(&tour.gateway, 1000)?));
            let _logs = logging::start();
            stop.received().await;
        }
        running.stop().await;
        Ok(())
    })
}

impl Tour {
    async fn run(&self, senders: &[Sender]) -> Result<(), String> {
        for sender in senders {
            say!("\n{}", sender.title());
            let genuine = sender.genuine(&self.gateway, 1)?;
            self.show("genuine", &genuine, "delivered").await?;
            self.show("repeated", &genuine, "duplicate").await?;
            self.show("forged", &sender.forged(&self.gateway, 2)?, "bad_signature").await?;
        }
        if let Some(sender) = senders.first() {
            say!("\nThe application fails once, and the event is not lost");
            let event = sender.genuine(&self.gateway, 2)?;
            self.receiver.fail_next(StatusCode::INTERNAL_SERVER_ERROR);
            self.show("first try", &event, "upstream_refused").await?;
            self.show("retry", &event, "delivered").await?;
            self.show("repeated", &event, "duplicate").await?;
        }
        Ok(())
    }

    async fn show(&self, label: &str, request: &Draft, expected: &str) -> Result<(), String> {
        let before = self.receiver.seen();
        let answer = self.client.send(request).await?;
        let outcome = answer
            .headers()
            .get("hookproof-outcome")
            .and_then(|it| it.to_str().ok())
            .unwrap_or_default();
        let effect = if self.receiver.seen() > before {
            "reached the application"
        } else {
            "stopped at the gateway"
        };
        say!("  {label:<10} {} {outcome:<17} {effect}", answer.status().as_u16());
        if outcome != expected {
            return Err(format!(
                "the demo expected {expected}, and got {}",
                String::from_utf8_lossy(answer.body())
            ));
        }
        Ok(())
    }
}
