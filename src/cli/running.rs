//! A gateway with its listeners, from start to shutdown.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::Failure;
use crate::admin::Admin;
use crate::config::{Config, Problem};
use crate::gateway::{CheckMode, Gateway};
use crate::ledger::{Ledger, Store};
use crate::server::{self, Checker, Listener, Shutdown};

pub struct Running {
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    pub check_address: Option<SocketAddr>,
    pub gateway: Arc<Gateway>,
    /// As configured at the start, since only a restart changes them.
    fixed: (Store, [SocketAddr; 2], Option<(SocketAddr, CheckMode)>),
    server: Arc<ArcSwap<server::Settings>>,
    shutdown: Shutdown,
    shutdown_timeout: Mutex<Duration>,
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
        let checker = config
            .check
            .map(|(address, mode)| bind("check.listen", address).map(|it| (it, mode)))
            .transpose()?;
        let plain = server::Settings { tls: None, ..config.server };
        let ledger = Ledger::open(&config.store).map_err(|why| format!("the store {why}"))?;
        let gateway = Gateway::new(config.gateway, ledger)
            .map_err(|error| format!("cannot set up metrics: {error}"))?;
        let gateway = Arc::new(gateway);
        gateway.tend_store().await;
        tokio::spawn(gateway.clone().maintain());

        let running = Self {
            address: listener.address,
            admin_address: admin_listener.address,
            check_address: checker.as_ref().map(|(it, _)| it.address),
            gateway: gateway.clone(),
            fixed: (config.store, [config.listen, config.admin_listen], config.check),
            server: Arc::new(ArcSwap::from_pointee(config.server)),
            shutdown: Shutdown::default(),
            shutdown_timeout: Mutex::new(config.shutdown_timeout),
        };
        listener.serve(gateway.clone(), running.server.clone(), &running.shutdown);
        if let Some((listener, mode)) = checker {
            let checker = Checker { gateway: gateway.clone(), mode };
            listener.serve(
                Arc::new(checker),
                Arc::new(ArcSwap::from_pointee(plain)),
                &running.shutdown,
            );
        }
        let admin = Admin { gateway, shutdown: running.shutdown.clone() };
        // It stays up to the end, to say that the gateway is not ready.
        admin_listener.serve(Arc::new(admin), Arc::default(), &Shutdown::default());
        Ok(running)
    }

    /// Applies all of `config`, or none of it.
    pub fn reload(&self, config: Config) -> Result<(), Vec<Problem>> {
        let (store, addresses, check) = &self.fixed;
        let changes = [
            ("store", !store.is_same_place(&config.store)),
            ("listen", addresses[0] != config.listen),
            ("admin_listen", addresses[1] != config.admin_listen),
            ("check", *check != config.check),
        ];
        let problem = |(key, _): &(&str, _)| Problem {
            key: (*key).into(),
            message: "changes only with a restart".into(),
        };
        let problems: Vec<_> =
            changes.iter().filter(|(_, changed)| *changed).map(problem).collect();
        if !problems.is_empty() {
            return Err(problems);
        }
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.gateway.reload(config.gateway, &config.store);
        self.server.store(Arc::new(config.server));
        *self.shutdown_timeout.lock() = config.shutdown_timeout;
        Ok(())
    }

    pub async fn stop(&self) {
        tracing::info!("shutting down");
        let deadline = *self.shutdown_timeout.lock();
        let drained = async { tokio::join!(self.gateway.wind_down(), self.shutdown.run()) };
        if tokio::time::timeout(deadline, drained).await.is_err() {
            tracing::warn!(
                "limits.shutdown_timeout has passed; requests still under way get no answer"
            );
        }
        self.gateway.close().await;
    }
}
