rule_files: [alerts.yml]

scrape_configs:
  - job_name: isobar
    scrape_interval: 15s
    scheme: https
    tls_config: {ca_file: ca.pem}
    # From: isobar key create --read '*' > isobar.key
    authorization: {credentials_file: isobar.key}
    static_configs:
      - targets: [east.example.com:7500, west.example.com:7500, south.example.com:7500] # nodes
      - targets: [east.example.com:7400, west.example.com:7400, south.example.com:7400] # coordinators
