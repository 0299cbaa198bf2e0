global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [../alerts.yml]

scrape_configs:
  - job_name: tagway
    static_configs:
      - targets: ["172.29.74.11:7411", "172.29.74.12:7411", "172.29.74.13:7411"]
