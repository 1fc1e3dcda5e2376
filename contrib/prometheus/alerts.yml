# Alert rules for qagent. They assume that its scrape job is named "qagent".
groups:
  - name: qagent
    rules:
      - alert: QagentDown
        expr: up{job="qagent"} == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "qagent on {{ $labels.instance }} does not answer. See systemctl status qagent."

      # It looks back, so that a moment's recovery does not clear it. The second line keeps the
      # first few samples of a new lane from passing for five minutes.
      - alert: QagentLaneFailing
        expr: >
          avg_over_time(qagent_lane_failing[5m]) > 0.5
          and last_over_time(qagent_lane_failing[5m] offset 150s)
        labels: {severity: critical}
        annotations:
          summary: "Workers of {{ $labels.lane }} keep failing. The journal has their output."

      # One long job looks the same at first.
      - alert: QagentLaneStuck
        expr: qagent_lane_stuck == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Work waits and the workers of {{ $labels.lane }} take none. See qagent status."

      # A failed scrape does not start the five minutes again.
      - alert: QagentQueueUnreadable
        expr: last_over_time(qagent_queue_readable[2m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.lane }} cannot read {{ $labels.queue }}. qagent status has the cause."

      - alert: QagentBacklogGrowing
        expr: >
          min_over_time(qagent_queue_depth[15m]) > 100
          and qagent_queue_depth > (qagent_queue_depth offset 15m > 100)
          and deriv(qagent_queue_depth[15m]) > 0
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
        labels: {severity: warning}
        annotations:
          summary: "Workers wait for memory most of the time. qagent status has the figures."

      # increase() misses a kill that came before a run's or a lane's first scrape.
      - alert: QagentWorkerOutOfMemory
        expr: >
          increase(qagent_lane_oom_kills_total[10m]) > 0
          or (qagent_lane_oom_kills_total > 0
              and on (job, instance) time() - qagent_start_time_seconds < 600)
          or (qagent_lane_oom_kills_total > 0
              unless last_over_time(qagent_lane_oom_kills_total[1d] offset 10m))
        labels: {severity: warning}
        annotations:
          summary: "A worker of {{ $labels.lane }} was killed for memory."

      - alert: QagentWorkersKilled
        expr: >
          increase(worker_sigkills_total[10m]) > 0
          or (worker_sigkills_total > 0
              and on (job, instance) time() - qagent_start_time_seconds < 600)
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

      - alert: QagentJobsFailing
        expr: qagent_lane_jobs_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most jobs of {{ $labels.lane }} fail. See qagent failed."

      - alert: QagentFailedJobsUnreadable
        expr: qagent_failure_store_readable == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "[failed:{{ $labels.section }}] cannot be read, so failed jobs may go unseen."

      - alert: QagentLaneLate
        expr: qagent_lane_late == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.lane }} has waited for longer than its late_after. qagent status says why."

      # The agent has already waited for five minutes.
      - alert: QagentWorkUnwatched
        expr: qagent_unwatched_problem == 1
        labels: {severity: warning}
        annotations:
          summary: "Messages wait in {{ $labels.queue }}, which no lane watches. See qagent status."

      # These two use gauges that outlast a restart. increase() would miss what a long stop skips.
      - alert: QagentScheduleFailed
        expr: >
          qagent_schedule_failed == 1
          unless on (job, instance, lane) qagent_lane_waiting{reason="pause"}
        labels: {severity: warning}
        annotations:
          summary: "A run of {{ $labels.lane }} failed. The journal has its output."

      - alert: QagentScheduleSkipped
        expr: >
          qagent_schedule_skipped == 1
          unless on (job, instance, lane) qagent_lane_waiting{reason="pause"}
        labels: {severity: warning}
        annotations:
          summary: "A run of {{ $labels.lane }} was skipped. qagent status says why."

      - alert: QagentNoticesFailing
        expr: qagent_notify_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "[notify] {{ $labels.channel }} fails. Try qagent notify --test."

      - alert: QagentCodeUnshared
        expr: qagent_code_unshared == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "[{{ $labels.section }}] does not share code, so it takes more memory. See qagent status."

      # Every kind of problem that has no alert above, such as a halted rollout.
      - alert: QagentDegraded
        expr: >
          qagent_problems{
            kind!~"failing|stuck|maintenance|jobs_failing|late|run_(failed|skipped|late)",
            kind!~"source|depth_command|depth_unknown|unwatched"
          } > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "qagent has a problem of the kind {{ $labels.kind }}. See qagent status."
