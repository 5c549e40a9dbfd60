rule_files: [../../deploy/monitoring/alerts.yml]
tests:
  - name: a healthy cluster raises nothing, and a failing one everything
    interval: 1m
    input_series:
      - {series: 'up{job="isobar",instance="a"}', values: 1x30 0x30}
      - {series: 'isobar_ready{instance="a"}', values: 1x30 0x30}
      - {series: 'isobar_coordinator_has_leader{instance="a"}', values: 1x30 0x30}
      - {series: 'isobar_cluster_nodes_down{instance="a"}', values: 0x30 1x30}
      - {series: 'isobar_sick{instance="a"}', values: 0x30 1x30}
      - {series: 'isobar_cluster_rolled_back{instance="a"}', values: 0x30 1x30}
      - {series: 'isobar_cluster_chunks_below_minimum{instance="a"}', values: 0x30 5x30}
      - {series: 'isobar_cluster_unreadable_groups{instance="a"}', values: 0x30 1x30}
      - {series: 'isobar_damaged_chunks_total{instance="a"}', values: 0x30 1x30}
      - {series: 'isobar_used_bytes{instance="a"}', values: 50x30 95x30}
      - {series: 'isobar_free_bytes{instance="a"}', values: 50x30 5x30}
      - {series: 'isobar_requests_total{instance="a"}', values: 0+100x61}
      - {series: 'isobar_request_failures_total{instance="a"}', values: 0x30 0+10x30}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 30m, exp_samples: []}
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 60m, exp_samples: [{value: 11}]}
