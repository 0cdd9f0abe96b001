# Example Prometheus alerts. They expect one job, named pbxmate, for each pair of nodes or single node.
groups:
  - name: pbxmate
    rules:
      - alert: PbxmateDown
        expr: up{job=~"pbxmate.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: PbxmateInternalError
        expr: increase(pbxmate_panics_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} had an internal error in {{ $labels.part }}; its log has the details" }
      - alert: PbxmateReloadRefused
        expr: pbxmate_config_reload_refused == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} refused a reload, and runs its old configuration" }

      - alert: PbxmateTrunkNotRegistered
        expr: pbxmate_trunk_registered == 0
        for: 3m
        labels: { severity: critical }
        annotations: { summary: "Trunk {{ $labels.trunk }} is not registered" }
      - alert: PbxmateRegistrationsFailing
        expr: pbxmate_registrations{state="failed"} > 0 and on (job, instance) pbxmate_trunks_unlabelled > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} trunks fail to register" }
      - alert: PbxmateTrunkUnreachable
        expr: pbxmate_trunk_gateways_up == 0 and on (job, instance) pbxmate_edge_active == 1
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "No gateway of trunk {{ $labels.trunk }} is up" }
      - alert: PbxmatePBXUnreachable
        expr: pbxmate_pbx_up == 0 and on (job, instance) pbxmate_edge_active == 1
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "PBX {{ $labels.pbx }} takes no calls" }
      - alert: PbxmateTrunkNearlyFull
        expr: pbxmate_trunk_active_calls / pbxmate_trunk_max_calls >= 0.9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Trunk {{ $labels.trunk }} is near max_calls" }
      - alert: PbxmateCallsFailing
        expr: |
          sum without (direction, outcome) (increase(pbxmate_trunk_calls_total{outcome="failed"}[10m])) >= 5
          and
          sum without (direction, outcome) (increase(pbxmate_trunk_calls_total{outcome="failed"}[10m]))
            > 0.25 * sum without (direction, outcome) (increase(pbxmate_trunk_calls_total[10m]))
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Over a quarter of the calls on trunk {{ $labels.trunk }} fail" }
      - alert: PbxmateOverloaded
        expr: increase(pbxmate_sip_refused_total{reason="overload"}[5m]) > 0 or increase(pbxmate_sip_dropped_total{reason="overload"}[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} turns messages away under load" }
      - alert: PbxmateDatabaseDown
        expr: pbxmate_database_up == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot read its trunks, and uses the last good set" }
      - alert: PbxmateRelayDown
        expr: pbxmate_rtpengine_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.rtpengine }} does not answer {{ $labels.instance }}" }
      - alert: PbxmateClusterCutOff
        expr: pbxmate_cluster_connected == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot reach Redis" }
      - alert: PbxmateCallRecordsLost
        expr: increase(pbxmate_call_records_lost_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot write its call records" }

      - alert: PbxmateFreeSWITCHDisconnected
        expr: pbxmate_freeswitch_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has lost the event socket, so parking and masking are off" }
      - alert: PbxmateMaskFailed
        expr: increase(pbxmate_recording_failures_total[10m]) > 0
        labels: { severity: critical }
        annotations: { summary: "A mask failed on {{ $labels.instance }}, so a recording may hold a card number" }

      - alert: PbxmateBudgetLocked
        expr: pbxmate_budget_locked > 0
        labels: { severity: critical }
        annotations: { summary: "The budget {{ $labels.budget }} has locked a caller, whose password may be stolen" }
      - alert: PbxmateBudgetUsedUp
        expr: increase(pbxmate_budget_refusals_total[10m]) + increase(pbxmate_budget_warnings_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "A caller has used up the budget {{ $labels.budget }}" }
      - alert: PbxmateNotMirrored
        expr: pbxmate_mirror_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not hear of the other node's budgets" }

      - alert: PbxmateWebhookLosesEvents
        expr: increase(pbxmate_webhook_lost_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The webhook {{ $labels.webhook }} has lost events" }

      - alert: PbxmateNoMaster
        expr: sum by (job) (pbxmate_ha_serving) == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "No node of {{ $labels.job }} has the floating address" }
      - alert: PbxmateTwoMasters
        expr: sum by (job) (pbxmate_ha_serving) > 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "More than one node of {{ $labels.job }} has the floating address" }
      - alert: PbxmateNodeCannotTakeOver
        expr: pbxmate_ha_state{state="fault"} == 1 unless on (job, instance) pbxmate_ha_maintenance == 1
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} could not take over" }
      - alert: PbxmateFailedOver
        expr: increase(pbxmate_ha_promotions_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has become master" }
