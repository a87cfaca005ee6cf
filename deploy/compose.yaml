# See docs/deploy.md. Every password is required, and none has a default.
name: commonwatt

x-commonwatt: &commonwatt
  build: ..
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local

services:
  commonwatt:
    <<: *commonwatt
    command:
      - run
      - /site/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.port=1883
      - --set=mqtt.username=commonwatt
      - --set=influxdb.url=http://influxdb:8086
      - --set=influxdb.org=commonwatt
      - --set=influxdb.bucket=commonwatt
      - --set=web.host=0.0.0.0
      - --set=web.port=8080
    ports: ["${WEB_ADDRESS:-127.0.0.1}:8080:8080"]
    environment:
      COMMONWATT_WEB_TOKEN: ${WEB_TOKEN:?set it in .env}
      COMMONWATT_MQTT_PASSWORD: ${MQTT_COMMONWATT_PASSWORD:?set it in .env}
      COMMONWATT_INFLUXDB_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
      COMMONWATT_ALERT_URLS: ${COMMONWATT_ALERT_URLS:-}
      COMMONWATT_PING_URL: ${COMMONWATT_PING_URL:-}
      COMMONWATT_ENTSOE_TOKEN: ${COMMONWATT_ENTSOE_TOKEN:-}
      COMMONWATT_FORECAST_SOLAR_TOKEN: ${COMMONWATT_FORECAST_SOLAR_TOKEN:-}
      COMMONWATT_OPEN_METEO_TOKEN: ${COMMONWATT_OPEN_METEO_TOKEN:-}
      COMMONWATT_SOLCAST_TOKEN: ${COMMONWATT_SOLCAST_TOKEN:-}
    volumes: ["./site:/site:ro", "journal:/data"]
    depends_on: [mosquitto, influxdb]

  # A pass counts only in the daemon's journal, and for the daemon's broker.
  commission:
    <<: *commonwatt
    profiles: [commission]
    restart: "no"
    command:
      - commission
      - /site/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.port=1883
      - --set=mqtt.username=commonwatt
    environment:
      COMMONWATT_MQTT_PASSWORD: ${MQTT_COMMONWATT_PASSWORD:?set it in .env}
    volumes: ["./site:/site:ro", "journal:/data"]
    healthcheck:
      disable: true
    depends_on: [mosquitto]

  battery-sim:
    <<: *commonwatt
    profiles: [simulated]
    command:
      - battery-sim
      - /site/site.toml
      - --meter
      - --set=mqtt.host=mosquitto
      - --set=mqtt.port=1883
      - --set=mqtt.username=controller
    environment:
      COMMONWATT_MQTT_PASSWORD: ${MQTT_CONTROLLER_PASSWORD:?set it in .env}
    volumes: ["./site:/site:ro"]
    healthcheck:
      disable: true
    depends_on: [mosquitto]

  mosquitto:
    image: eclipse-mosquitto:2.0.20
    restart: unless-stopped
    logging: *logging
    user: mosquitto
    entrypoint: [/bin/sh, /etc/commonwatt/start]
    environment:
      MQTT_COMMONWATT_PASSWORD: ${MQTT_COMMONWATT_PASSWORD:?set it in .env}
      MQTT_CONTROLLER_PASSWORD: ${MQTT_CONTROLLER_PASSWORD:?set it in .env}
      MQTT_OPERATOR_PASSWORD: ${MQTT_OPERATOR_PASSWORD:?set it in .env}
    volumes: ["./mosquitto:/etc/commonwatt:ro"]
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]

  influxdb:
    image: influxdb:2.7.11
    restart: unless-stopped
    logging: *logging
    environment:
      INFLUXD_REPORTING_DISABLED: "true"
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
      DOCKER_INFLUXDB_INIT_ORG: commonwatt
      DOCKER_INFLUXDB_INIT_BUCKET: commonwatt
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]

  grafana:
    image: grafana/grafana:11.4.0
    restart: unless-stopped
    logging: *logging
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUXDB_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
    volumes: ["./grafana:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]

volumes:
  journal:
  influxdb:
  influxdb-config:
  grafana:
