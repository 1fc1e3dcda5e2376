# Alert rules for qagent. They assume that its scrape job is named "qagent".
groups:
  - name: qagent
    rules:
      # The delay spans the pause between two of the timer's windows.
      - alert: QagentDown
        expr: up{job="qagent"} == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "qagent on {{ $labels.instance }} does not answer. See systemctl status qagent."

      # A new window starts with no failures counted, so this looks back instead of waiting.
      - alert: QagentLaneFailing
        expr: avg_over_time(qagent_lane_failing[5m]) > 0.5
        labels: {severity: critical}
        annotations:
          summary: "Workers of {{ $labels.lane }} keep failing. The journal has their output."

      - alert: QagentQueueUnreadable
        expr: max_over_time(qagent_queue_readable[2m]) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.lane }} cannot read {{ $labels.queue }}. qagent status has the cause."

      - alert: QagentBacklogGrowing
        expr: >
          min_over_time(qagent_queue_depth[15m]) > 100
          and deriv(qagent_queue_depth[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} fills faster than {{ $labels.lane }} drains it."

      - alert: QagentPoolTooSmall
        expr: qagent_pool_too_small == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Lanes wait for slots. If memory allows, raise pool_size."

      - alert: QagentShortOfMemory
        expr: rate(qagent_state_seconds_total{state="no_memory"}[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Workers wait for memory most of the time. qagent status has the figures."

      - alert: QagentWorkerOutOfMemory
        expr: increase(qagent_lane_oom_kills_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A worker of {{ $labels.lane }} was killed for memory."

      - alert: QagentWorkersKilled
        expr: increase(worker_sigkills_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The agent had to kill a worker, perhaps in the middle of a message."

      - alert: QagentMessagesFailing
        expr: >
          sum without (message_class) (rate(messenger_messages_failed_total[10m]))
          / sum without (message_class) (
              rate(messenger_messages_failed_total[10m])
              + rate(messenger_messages_processed_total[10m])
          ) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than a tenth of the attempts on {{ $labels.transport }} fail."
