//! What an operator can see and mend.

use std::collections::BTreeMap;

use serde::Serialize;

use super::history::Record;
use super::{Gateway, Outcome, printable};
use crate::deliver::Parcel;
use crate::ledger::Backlog;
pub use crate::ledger::{Entry, Mend, Unavailable};
use crate::scheme::{Encoding, Protection, id_key};

/// The bytes that all keys of one event id start with.
const ID_PREFIX: usize = 8;

#[derive(Serialize)]
pub struct Overview {
    routes: Vec<RouteView>,
    queues: Vec<QueueView>,
    /// Why the queues may be out of date.
    store_error: Option<String>,
}

#[derive(Serialize)]
struct RouteView {
    name: String,
    path: String,
    sender: String,
    delivery: &'static str,
    protection: Protection,
    /// By outcome, since this process started.
    counts: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
struct QueueView {
    #[serde(flatten)]
    backlog: Backlog,
    /// Its route is gone, so nothing delivers it.
    orphaned: bool,
}

#[derive(Serialize)]
pub struct LetterView {
    #[serde(flatten)]
    entry: Entry,
    request: Option<RequestView>,
}

#[derive(Serialize)]
struct RequestView {
    method: String,
    target: String,
    headers: Vec<(String, String)>,
    body_base64: String,
}

/// What names the events to forget.
pub enum Forget<'a> {
    Id(&'a str),
    Key([u8; 16]),
}

impl Gateway {
    pub fn has_admin_token(&self) -> bool {
        self.active.load().settings.admin_token.is_some()
    }

    /// Compares in constant time.
    pub fn is_admin_token(&self, token: &[u8]) -> bool {
        self.active.load().settings.admin_token.as_ref().is_some_and(|it| it.equals(token))
    }

    pub async fn overview(&self) -> Overview {
        let store_error = self.survey_queues().await.err().map(|it| it.to_string());
        let active = self.active.load();
        let routes =
            active.settings.routes.iter().zip(&active.metrics).map(|(route, metrics)| RouteView {
                name: route.name().into(),
                path: route.address(),
                sender: route.verifier.scheme.name.clone(),
                delivery: route.delivery(),
                protection: route.protection(),
                counts: Outcome::ALL
                    .iter()
                    .map(|it| (it.word(), metrics.requests(*it).get()))
                    .filter(|(_, count)| *count > 0)
                    .collect(),
            });
        let orphans = self.orphans.lock();
        let queue = |backlog: &Backlog| QueueView {
            orphaned: orphans.contains(&backlog.route),
            backlog: backlog.clone(),
        };
        Overview {
            routes: routes.collect(),
            queues: self.backlogs.load().iter().map(queue).collect(),
            store_error,
        }
    }

    /// Whether the route is configured, or is gone and has left letters.
    pub async fn knows(&self, route: &str) -> Result<bool, Unavailable> {
        Ok(self.active.load().named(route).is_some()
            || self.ledger.backlogs(&[]).await?.iter().any(|it| it.route == route))
    }

    pub fn history(&self) -> Vec<Record> {
        self.history.records()
    }

    pub async fn letters(
        &self,
        route: &str,
        dead: bool,
        after: u64,
        limit: u32,
    ) -> Result<Vec<Entry>, Unavailable> {
        self.ledger.list(route, dead, after, limit).await
    }

    pub async fn letter(&self, route: &str, id: u64) -> Result<Option<LetterView>, Unavailable> {
        let view = |parcel: Parcel| RequestView {
            method: parcel.method.to_string(),
            target: parcel.target.to_string(),
            headers: parcel
                .headers
                .iter()
                .map(|(name, value)| (name.to_string(), printable(value.as_bytes())))
                .collect(),
            body_base64: Encoding::Base64.encode(&parcel.body),
        };
        let job = self.ledger.show(route, id).await?;
        Ok(job.map(|job| LetterView {
            entry: job.entry,
            request: Parcel::from_stored(job.payload).map(view),
        }))
    }

    pub async fn mend(&self, route: &str, id: u64, mend: Mend) -> Result<bool, Unavailable> {
        let found = self.ledger.mend(route, id, mend).await?;
        if found {
            tracing::info!(route, id, action = ?mend, "an operator changed a queued event");
            self.active
                .load()
                .named(route)
                .into_iter()
                .for_each(|(route, _)| route.queue.stirred.notify_one());
        }
        Ok(found)
    }

    /// How many accepted events were forgotten.
    pub async fn forget(&self, route: &str, what: Forget<'_>) -> Result<u64, Unavailable> {
        let forgotten = match what {
            Forget::Id(id) => {
                self.ledger.forget(route, &id_key(route, id.as_bytes())[..ID_PREFIX]).await
            }
            Forget::Key(key) => self.ledger.forget(route, &key).await,
        }?;
        tracing::info!(route, forgotten, "an operator had accepted events forgotten");
        Ok(forgotten)
    }
}
