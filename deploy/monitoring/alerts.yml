# For one cluster. Every node reports the figures of the whole cluster, hence `max`.
groups:
  - name: isobar
    rules:
      - alert: IsobarDaemonUnreachable
        expr: up{job="isobar"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}."

      - alert: IsobarNodeOutOfTouch
        expr: isobar_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost the coordinator, and serves nothing."

      - alert: IsobarNoLeader
        expr: isobar_coordinator_has_leader == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} knows of no leader. Check that most coordinators are running."

      - alert: IsobarNodeDown
        expr: max(isobar_cluster_nodes_down) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} nodes are silent or dead. `isobar status` names them."

      - alert: IsobarNodeSick
        expr: isobar_sick == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} fails its writes or is too slow. `isobar status` says which."

      - alert: IsobarCatalogRolledBack
        expr: max(isobar_cluster_rolled_back) > 0
        labels: {severity: warning}
        annotations:
          summary: "The catalog has gone back in time. Put a newer one back, or accept that with `isobar reclaim`."

      - alert: IsobarCopiesBelowMinimum
        expr: max(isobar_cluster_chunks_below_minimum) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} chunks still lack copies. Repair may need another node, or room."

      - alert: IsobarDataUnreadable
        expr: max(isobar_cluster_unreadable_groups) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} groups have chunks with no live copy. `isobar scrub` lists the files."

      - alert: IsobarDamagedChunks
        expr: increase(isobar_damaged_chunks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found corrupt or missing chunks. Check its disk."

      - alert: IsobarNodeNearlyFull
        expr: isobar_free_bytes / (isobar_free_bytes + isobar_used_bytes) < 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its room left."

      - alert: IsobarRequestsFailing
        expr: sum by (instance) (rate(isobar_request_failures_total[5m])) / sum by (instance) (rate(isobar_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its requests. Its log says why."
