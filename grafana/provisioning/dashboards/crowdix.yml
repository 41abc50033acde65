apiVersion: 1
providers:
  - name: Crowdix
    folder: Crowdix
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
