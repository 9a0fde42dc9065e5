rule_files:
  - rules.yml

scrape_configs:
  - job_name: hookproof
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"] # each gateway's admin_listen
