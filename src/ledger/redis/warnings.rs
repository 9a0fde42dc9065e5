//! Warns of server settings under which Redis forgets what it has acknowledged.

use redis::Value;

use super::Redis;

impl Redis {
    pub(super) async fn warn_of_eviction(&self) {
        if let Some(policy) =
            self.setting_other_than("memory", "maxmemory_policy:", "noeviction").await
        {
            tracing::warn!(
                policy,
                "Redis's eviction policy can drop claims, guards and events early; set maxmemory-policy to noeviction"
            );
        }
    }

    pub(super) async fn warn_of_no_persistence(&self) {
        if self.setting_other_than("persistence", "aof_enabled:", "1").await.is_some() {
            tracing::warn!(
                "Redis loses queued events if it restarts; set appendonly to yes and appendfsync to always"
            );
        }
    }

    /// By `INFO`, since hosted servers often refuse `CONFIG`. A cluster answers for each node.
    async fn setting_other_than(&self, section: &str, label: &str, safe: &str) -> Option<String> {
        let reports = match self.link.query(redis::cmd("INFO").arg(section)).await.ok()? {
            Value::Map(nodes) => nodes.into_iter().map(|(_, report)| report).collect(),
            report => vec![report],
        };
        let reports: Vec<String> =
            reports.into_iter().filter_map(|it| redis::from_redis_value(it).ok()).collect();
        let lines = reports.iter().flat_map(|it| it.lines());
        lines.filter_map(|line| line.strip_prefix(label)).find(|it| *it != safe).map(Into::into)
    }
}
