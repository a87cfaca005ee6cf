apiVersion: 1
providers:
  - name: commonwatt
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
