# Adds collectors to compose.yaml. docs/deployment.md says how to start them.
# Copy a service for each further station, and add options to its command.

x-collector: &collector
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment:
    GRIDLASSO_URL: http://gridlasso:8000
    GRIDLASSO_TOKEN_FILE: /run/secrets/ingest-token
  secrets: [ingest-token]
  volumes:
    - {type: bind, source: "${MAPS:-./maps}", target: /maps, read_only: true}
  # It opens no port. The service reports a source that has fallen silent.
  healthcheck: {disable: true}
  depends_on: [gridlasso]

services:
  collect-iec104:
    <<: *collector
    profiles: [iec104]
    command:
      - collect
      - iec104
      - --host=${IEC104_HOST:-}
      - --port=${IEC104_PORT:-2404}
      - --timezone=${IEC104_TIMEZONE:-UTC}
      - --points=/maps/iec104.csv
      - --grid=${GRID:?name the grid in GRID}

  collect-dnp3:
    <<: *collector
    profiles: [dnp3]
    command:
      - collect
      - dnp3
      - --host=${DNP3_HOST:-}
      - --port=${DNP3_PORT:-20000}
      - --outstation=${DNP3_OUTSTATION:-10}
      - --master=${DNP3_MASTER:-1}
      - --points=/maps/dnp3.csv
      - --grid=${GRID:?name the grid in GRID}
