rule_files: [../../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'pbxmate_trunk_calls_total{trunk="bad",direction="outbound",outcome="failed"}', values: 0+2x20 }
      - { series: 'pbxmate_trunk_calls_total{trunk="bad",direction="outbound",outcome="answered"}', values: 0+2x20 }
      - { series: 'pbxmate_trunk_calls_total{trunk="busy",direction="outbound",outcome="failed"}', values: 0+2x20 }
      - { series: 'pbxmate_trunk_calls_total{trunk="busy",direction="inbound",outcome="answered"}', values: 0+100x20 }
      - { series: 'pbxmate_trunk_gateways_up{job="split",instance="a",trunk="bad"}', values: 0x20 }
      - { series: 'pbxmate_trunk_gateways_up{job="split",instance="b",trunk="bad"}', values: 0x20 }
      - { series: 'pbxmate_edge_active{job="split",instance="a"}', values: 1x20 }
      - { series: 'pbxmate_edge_active{job="split",instance="b"}', values: 0x20 }
      - { series: 'pbxmate_ha_serving{job="split",instance="a"}', values: 1x20 }
      - { series: 'pbxmate_ha_serving{job="split",instance="b"}', values: 1x20 }
      - { series: 'pbxmate_ha_serving{job="fine",instance="c"}', values: 1x20 }
      - { series: 'pbxmate_ha_serving{job="fine",instance="d"}', values: 0x20 }
      - { series: 'pbxmate_panics_total{instance="a",part="edge"}', values: 0 0 1x18 }
      - { series: 'pbxmate_panics_total{instance="a",part="ha"}', values: 0x20 }
    alert_rule_test:
      - alertname: PbxmateInternalError
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, part: edge }
            exp_annotations: { summary: a had an internal error in edge; its log has the details }
      - { alertname: PbxmateInternalError, eval_time: 20m, exp_alerts: [] }
      - alertname: PbxmateCallsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, trunk: bad }
            exp_annotations: { summary: Over a quarter of the calls on trunk bad fail }
      - alertname: PbxmateTrunkUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: split, instance: a, trunk: bad }
            exp_annotations: { summary: No gateway of trunk bad is up }
      - alertname: PbxmateTwoMasters
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: split }
            exp_annotations: { summary: More than one node of split has the floating address }
      - { alertname: PbxmateNoMaster, eval_time: 5m, exp_alerts: [] }
