apiVersion: 1
datasources:
  - name: InfluxDB
    uid: commonwatt
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      version: Flux
      organization: commonwatt
      defaultBucket: commonwatt
    secureJsonData:
      token: $INFLUXDB_TOKEN
