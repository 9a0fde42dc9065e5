//! What the gateway does beside answering: tidying, keeping its queues' workers going, and closing down.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::JoinHandle;

use super::Gateway;
use crate::ledger::Unavailable;

const INTERVAL: Duration = Duration::from_secs(1);

impl Gateway {
    /// Never returns.
    pub async fn maintain(self: Arc<Self>) {
        let own = async {
            let mut workers = HashMap::default();
            loop {
                self.staff(&mut workers);
                tokio::time::sleep(INTERVAL).await;
                self.logbook.tick();
                self.active
                    .load()
                    .settings
                    .routes
                    .iter()
                    .flat_map(|route| &route.upstream)
                    .for_each(|it| it.tidy());
            }
        };
        // Apart, since a store that is out of reach is slow to say so.
        let store = async {
            loop {
                tokio::time::sleep(INTERVAL).await;
                self.tend_store().await;
            }
        };
        tokio::join!(own, store);
    }

    /// Tidies the store, and reports when it goes out of reach or comes back.
    pub async fn tend_store(&self) {
        let tidied = self.ledger.tidy().await;
        let health = self.survey_queues().await.and(tidied);
        match (&health, self.metrics.store_up.get()) {
            (Err(trouble), 1) => tracing::error!(%trouble, "the store is unavailable"),
            (Ok(()), 0) => tracing::info!("the store is back"),
            _ => {}
        }
        self.metrics.store_up.set(health.is_ok().into());
    }

    /// Reads every queue's backlog, also of routes that are no longer configured.
    pub(super) async fn survey_queues(&self) -> Result<(), Unavailable> {
        let active = self.active.load_full();
        let queued: Vec<_> = active
            .settings
            .routes
            .iter()
            .filter(|it| it.queue.enabled)
            .map(|it| it.name())
            .collect();
        let backlogs = self.ledger.backlogs(&queued).await?;
        let mut orphans = self.orphans.lock();
        let before = std::mem::take(&mut *orphans);
        for backlog in backlogs
            .iter()
            .filter(|it| active.named(&it.route).is_none_or(|(route, _)| route.upstream.is_none()))
        {
            if !before.contains(&backlog.route) {
                let events = backlog.waiting + backlog.dead;
                tracing::warn!(
                    route = backlog.route,
                    events,
                    "queued events are kept for a route that is gone"
                );
            }
            orphans.push(backlog.route.clone());
        }
        self.metrics.show_queues(&active.settings.routes, &backlogs, &orphans);
        self.backlogs.store(Arc::new(backlogs));
        Ok(())
    }

    fn staff(self: &Arc<Self>, workers: &mut HashMap<String, JoinHandle<()>>) {
        workers.retain(|_, worker| !worker.is_finished());
        for route in
            self.active.load().settings.routes.iter().filter(|route| self.has_work_for(route))
        {
            let name = route.name().to_owned();
            workers
                .entry(name.clone())
                .or_insert_with(|| self.workers.spawn(self.clone().work(name)));
        }
    }

    /// From now on neither a queue nor a waiting copy starts a delivery, which might not end in
    /// time. Returns when the queues' deliveries have ended.
    pub async fn wind_down(&self) {
        self.winding_down.cancel();
        self.workers.close();
        self.workers.wait().await;
    }

    pub async fn close(&self) {
        let events = self.ledger.close().await;
        if events > 0 {
            tracing::error!(
                events,
                "accepted events could not be recorded, and may be delivered again"
            );
        }
    }
}
