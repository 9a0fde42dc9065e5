//! A gateway with its listeners, from start to shutdown.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Failure;
use crate::admin::Admin;
use crate::config::Config;
use crate::gateway::Gateway;
use crate::ledger::Ledger;
use crate::server::{Listener, Shutdown};

pub struct Running {
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    shutdown: Shutdown,
    shutdown_timeout: Duration,
}

impl Running {
    pub async fn start(config: Config) -> Result<Self, Failure> {
        let bind = |key, address| {
            Listener::bind(address).map_err(|error| {
                format!("cannot listen on {address}: {error}; choose another address with `{key}`")
            })
        };
        let listener = bind("listen", config.listen)?;
        let admin_listener = bind("admin_listen", config.admin_listen)?;
        let ledger = Ledger::open(&config.store)
            .await
            .map_err(|why| format!("cannot open the store: {why}"))?;
        let gateway = Gateway::new(config.gateway, ledger)
            .map_err(|error| format!("cannot set up metrics: {error}"))?;
        let gateway = Arc::new(gateway);

        let shutdown = Shutdown::default();
        let running = Self {
            address: listener.address,
            admin_address: admin_listener.address,
            shutdown: shutdown.clone(),
            shutdown_timeout: config.shutdown_timeout,
        };
        listener.serve(gateway.clone(), config.connections, &shutdown);
        let admin = Admin { gateway: gateway.clone(), shutdown };
        admin_listener.serve(Arc::new(admin), config.connections, &Shutdown::default());
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                gateway.tidy();
            }
        });
        Ok(running)
    }

    pub async fn stop(self) {
        tracing::info!("shutting down");
        if !self.shutdown.run(self.shutdown_timeout).await {
            tracing::warn!(
                "limits.shutdown_timeout has passed; requests still under way get no answer"
            );
        }
    }
}

/// SIGTERM and Ctrl-C, caught from the moment that this is made.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    pub fn catch() -> Result<Self, Failure> {
        Ok(Self([catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?]))
    }

    pub async fn received(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

pub fn catch(kind: SignalKind) -> Result<Signal, Failure> {
    Ok(signal(kind).map_err(|error| format!("cannot catch signals: {error}"))?)
}
