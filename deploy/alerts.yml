# Prometheus alert rules, for nodes that are scraped as the job `tagway`.
groups:
  - name: tagway
    rules:
      - alert: TagwayNodeDown
        expr: up{job="tagway"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: TagwayPeerLost
        expr: tagway_peer_up == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has lost {{ $labels.peer }}, or their plant files differ" }
      - alert: TagwayLineDown
        expr: tagway_line_up == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "The port of {{ $labels.line }} is not open" }
      - alert: TagwayLineNoisy
        expr: rate(tagway_line_errors_total[5m]) > 0.05 * rate(tagway_line_requests_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 5 % of the requests on {{ $labels.line }} fail" }
      - alert: TagwayDeviceOffline
        expr: tagway_device_up == 0 unless on (instance, line) tagway_line_up == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.device }} does not answer" }
      - alert: TagwayControllerStopped
        expr: max by (controller) (tagway_controller_running) == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.controller }} does not run" }
      - alert: TagwayNoStandby
        expr: max by (controller) (tagway_controller_in_step) == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.controller }} has no standby" }
      - alert: TagwayScansMissed
        expr: rate(tagway_controller_overruns_total[5m]) > 0.01 * rate(tagway_controller_scans_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.controller }} misses over 1 % of its cycles" }
      - alert: TagwayHistoryStopped
        expr: tagway_history_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot write its history" }
      - alert: TagwayAlarmUnattended
        expr: tagway_alarm_unacknowledged{priority=~"high|critical"} == 1
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "Nobody has acknowledged {{ $labels.alarm }}" }
      - alert: TagwayForceForgotten
        expr: tagway_forced_tags > 0
        for: 8h
        labels: { severity: warning }
        annotations: { summary: "Tags on {{ $labels.instance }} have been forced for a whole shift" }
