# Generated: python -m service.api.openapi > openapi.yaml
openapi: 3.1.0
info:
  title: gridlasso
  description: Takes a grid's SCADA snapshots or points, and names the generator that a covert attacker
    is lying about. Sending needs the ingest right; acknowledging needs operator, which includes read;
    resetting and models need admin, which includes all; the probes need none; all else needs read.
  version: 0.2.0
paths:
  /v1/grids/{grid}/snapshots:
    post:
      tags:
      - snapshots
      summary: Send Snapshots
      description: Stores one snapshot or a list, all or none. A repeat gets no second verdict.
      operationId: send_snapshots
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '202':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Accepted'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body came too slowly.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: Beyond a limit on size or count.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The backlog is full and nothing was stored. Try again after `Retry-After` seconds.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              anyOf:
              - title: Snapshot
                type: object
                required:
                - timestamp
                - values
                additionalProperties: false
                properties:
                  timestamp:
                    type: string
                    description: RFC 3339. With no offset it is in UTC.
                    examples:
                    - '2026-01-01T00:00:00Z'
                  values:
                    description: By meter id, or a list in meter-list order. Null or absent is missing.
                    anyOf:
                    - type: object
                      additionalProperties:
                        type:
                        - number
                        - 'null'
                    - type: array
                      items:
                        type:
                        - number
                        - 'null'
                  quality:
                    description: A reading of any quality but `good` counts as missing.
                    anyOf:
                    - type: object
                      additionalProperties:
                        type:
                        - string
                        - 'null'
                    - type: array
                      items:
                        type:
                        - string
                        - 'null'
                    - type: 'null'
              - type: array
                items:
                  title: Snapshot
                  type: object
                  required:
                  - timestamp
                  - values
                  additionalProperties: false
                  properties:
                    timestamp:
                      type: string
                      description: RFC 3339. With no offset it is in UTC.
                      examples:
                      - '2026-01-01T00:00:00Z'
                    values:
                      description: By meter id, or a list in meter-list order. Null or absent is missing.
                      anyOf:
                      - type: object
                        additionalProperties:
                          type:
                          - number
                          - 'null'
                      - type: array
                        items:
                          type:
                          - number
                          - 'null'
                    quality:
                      description: A reading of any quality but `good` counts as missing.
                      anyOf:
                      - type: object
                        additionalProperties:
                          type:
                          - string
                          - 'null'
                      - type: array
                        items:
                          type:
                          - string
                          - 'null'
                      - type: 'null'
                minItems: 1
            examples:
              one:
                value:
                  timestamp: '2026-01-01T00:00:00Z'
                  values:
                    B1.V: 1.06
                    B1.P: 232.4
                  quality:
                    B1.P: suspect
              several:
                value:
                - timestamp: '2026-01-01T00:00:00Z'
                  values:
                    B1.V: 1.06
                    B1.P: 232.4
                  quality:
                    B1.P: suspect
                - timestamp: '2026-01-01T00:00:04Z'
                  values:
                    B1.V: 1.059
                    B1.P: 231.7
  /v1/grids/{grid}/detect:
    post:
      tags:
      - snapshots
      summary: Detect
      description: Judges one snapshot alone. Nothing is stored, and the grid's evidence is not used.
      operationId: detect
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Verdict'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body came too slowly.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: Beyond a limit on size or count.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              title: Snapshot
              type: object
              required:
              - timestamp
              - values
              additionalProperties: false
              properties:
                timestamp:
                  type: string
                  description: RFC 3339. With no offset it is in UTC.
                  examples:
                  - '2026-01-01T00:00:00Z'
                values:
                  description: By meter id, or a list in meter-list order. Null or absent is missing.
                  anyOf:
                  - type: object
                    additionalProperties:
                      type:
                      - number
                      - 'null'
                  - type: array
                    items:
                      type:
                      - number
                      - 'null'
                quality:
                  description: A reading of any quality but `good` counts as missing.
                  anyOf:
                  - type: object
                    additionalProperties:
                      type:
                      - string
                      - 'null'
                  - type: array
                    items:
                      type:
                      - string
                      - 'null'
                  - type: 'null'
            examples:
              one:
                value:
                  timestamp: '2026-01-01T00:00:00Z'
                  values:
                    B1.V: 1.06
                    B1.P: 232.4
                  quality:
                    B1.P: suspect
  /v1/grids/{grid}/meters:
    get:
      tags:
      - snapshots
      summary: List Meters
      description: The meters in the order of a compact snapshot. An ingest token may ask this too.
      operationId: list_meters
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/MeterList'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/points:
    post:
      tags:
      - points
      summary: Send Points
      description: Stores readings as they change. A repeat does no harm, and an empty list is a heartbeat.
      operationId: send_points
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '202':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/AcceptedPoints'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body came too slowly.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: Beyond a limit on size or count.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The backlog is full and nothing was stored. Try again after `Retry-After` seconds.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              title: Points
              type: object
              required:
              - points
              additionalProperties: false
              properties:
                points:
                  type: array
                  items:
                    type: object
                    required:
                    - id
                    - value
                    - timestamp
                    additionalProperties: false
                    properties:
                      id:
                        type: string
                        description: A meter's id.
                      value:
                        type:
                        - number
                        - 'null'
                        description: Null is missing.
                      timestamp:
                        type: string
                        description: RFC 3339. With no offset it is in UTC.
                      quality:
                        type:
                        - string
                        - 'null'
                        description: Any but `good` is missing.
                  maxItems: 100000
                source:
                  type:
                  - string
                  - 'null'
                  minLength: 1
                  maxLength: 64
                timestamp:
                  type:
                  - string
                  - 'null'
                  description: The sender's time now.
            examples:
              one:
                value:
                  source: north
                  points:
                  - id: B1.V
                    value: 1.06
                    timestamp: '2026-01-01T00:00:00Z'
  /v1/grids/{grid}/sources:
    get:
      tags:
      - points
      summary: List Sources
      description: Every sender of points, in one page. The figures are up to a second old.
      operationId: list_sources
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_Source_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/verdicts:
    get:
      tags:
      - results
      summary: List Verdicts
      description: 'One for each snapshot, in order of arrival. A page ends early at about 64 MB.


        With `since` or `until`, only the verdicts of snapshots that came in order.'
      operationId: list_verdicts
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: cursor
        in: query
        required: false
        schema:
          type: string
          pattern: ^[0-9]{1,20}(-[0-9]{1,20})?$
          description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
          default: 0-0
          title: Cursor
        description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
      - name: limit
        in: query
        required: false
        schema:
          type: integer
          maximum: 10000
          minimum: 1
          description: The most items to return.
          default: 100
          title: Limit
        description: The most items to return.
      - name: latest
        in: query
        required: false
        schema:
          type: boolean
          description: Take the last `limit` items, not the first. Still oldest first.
          default: false
          title: Latest
        description: Take the last `limit` items, not the first. Still oldest first.
      - name: since
        in: query
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          description: The first timestamp to include, in RFC 3339. With no offset it is in UTC.
          title: Since
        description: The first timestamp to include, in RFC 3339. With no offset it is in UTC.
      - name: until
        in: query
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          description: The last timestamp to include, in RFC 3339. With no offset it is in UTC.
          title: Until
        description: The last timestamp to include, in RFC 3339. With no offset it is in UTC.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_StreamVerdict_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/verdicts/{id}:
    get:
      tags:
      - results
      summary: Get Verdict
      description: That of the snapshot with this id.
      operationId: get_verdict
      security:
      - token: []
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
          title: Id
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/StreamVerdict'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/dead-letters:
    get:
      tags:
      - results
      summary: List Dead Letters
      description: Stream entries that could not be judged, each with its reason.
      operationId: list_dead_letters
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: cursor
        in: query
        required: false
        schema:
          type: string
          pattern: ^[0-9]{1,20}(-[0-9]{1,20})?$
          description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
          default: 0-0
          title: Cursor
        description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
      - name: limit
        in: query
        required: false
        schema:
          type: integer
          maximum: 10000
          minimum: 1
          description: The most items to return.
          default: 100
          title: Limit
        description: The most items to return.
      - name: latest
        in: query
        required: false
        schema:
          type: boolean
          description: Take the last `limit` items, not the first. Still oldest first.
          default: false
          title: Latest
        description: Take the last `limit` items, not the first. Still oldest first.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_DeadLetter_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/events:
    get:
      tags:
      - results
      summary: List Events
      description: Changes in incidents, coverage, the feed and the model.
      operationId: list_events
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: cursor
        in: query
        required: false
        schema:
          type: string
          pattern: ^[0-9]{1,20}(-[0-9]{1,20})?$
          description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
          default: 0-0
          title: Cursor
        description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
      - name: limit
        in: query
        required: false
        schema:
          type: integer
          maximum: 10000
          minimum: 1
          description: The most items to return.
          default: 100
          title: Limit
        description: The most items to return.
      - name: latest
        in: query
        required: false
        schema:
          type: boolean
          description: Take the last `limit` items, not the first. Still oldest first.
          default: false
          title: Latest
        description: Take the last `limit` items, not the first. Still oldest first.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_Event_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/events/stream:
    get:
      tags:
      - results
      summary: Stream Events
      description: 'The same events, as server-sent events: after `Last-Event-ID`, or `cursor`, or from
        now.


        A comment comes at least every 5 seconds. The stream ends when Redis is lost.'
      operationId: stream_events
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: cursor
        in: query
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
          title: Cursor
        description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
      - name: last-event-id
        in: header
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          title: Last-Event-Id
      responses:
        '200':
          description: Successful Response
          content:
            text/event-stream:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/trends:
    get:
      tags:
      - results
      summary: Get Trends
      description: Evidence, and each plant's reported and estimated MW. Thinning keeps the peaks.
      operationId: get_trends
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: last_s
        in: query
        required: false
        schema:
          anyOf:
          - type: number
            minimum: 0
          - type: 'null'
          description: Only this long before the end of the range.
          title: Last S
        description: Only this long before the end of the range.
      - name: points
        in: query
        required: false
        schema:
          type: integer
          maximum: 5000
          minimum: 1
          description: The most to return.
          default: 600
          title: Points
        description: The most to return.
      - name: bus
        in: query
        required: false
        schema:
          anyOf:
          - type: array
            items:
              type: integer
            maxItems: 64
          - type: 'null'
          description: Plants to include. By default up to 12, the most suspect of the range.
          title: Bus
        description: Plants to include. By default up to 12, the most suspect of the range.
      - name: lane
        in: query
        required: false
        schema:
          enum:
          - live
          - stray
          type: string
          description: '`stray`: late and future snapshots.'
          default: live
          title: Lane
        description: '`stray`: late and future snapshots.'
      - name: since
        in: query
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          description: The first timestamp to include, in RFC 3339. With no offset it is in UTC.
          title: Since
        description: The first timestamp to include, in RFC 3339. With no offset it is in UTC.
      - name: until
        in: query
        required: false
        schema:
          anyOf:
          - type: string
          - type: 'null'
          description: The last timestamp to include, in RFC 3339. With no offset it is in UTC.
          title: Until
        description: The last timestamp to include, in RFC 3339. With no offset it is in UTC.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Trends'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/flows:
    get:
      tags:
      - results
      summary: Get Flows
      description: Voltages and flows as they are estimated now, with the attacks taken out.
      operationId: get_flows
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Flows'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/quality:
    get:
      tags:
      - results
      summary: Get Quality
      description: What is wrong with the meters and the network's model now, and what calibration found.
      operationId: get_quality
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Quality'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents:
    get:
      tags:
      - incidents
      summary: List Incidents
      description: Open and cleared incidents as they now stand, in order of opening.
      operationId: list_incidents
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: cursor
        in: query
        required: false
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 0
          description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
          default: 0
          title: Cursor
        description: 'Only what follows this: the `next` of an earlier reply, or an item''s `id`.'
      - name: limit
        in: query
        required: false
        schema:
          type: integer
          maximum: 10000
          minimum: 1
          description: The most items to return.
          default: 100
          title: Limit
        description: The most items to return.
      - name: latest
        in: query
        required: false
        schema:
          type: boolean
          description: Take the last `limit` items, not the first. Still oldest first.
          default: false
          title: Latest
        description: Take the last `limit` items, not the first. Still oldest first.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_Incident_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}:
    get:
      tags:
      - incidents
      summary: Get Incident
      operationId: get_incident
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Incident'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/acknowledge:
    post:
      tags:
      - incidents
      summary: Acknowledge Incident
      description: Records that someone has taken the incident on. It stays open while the alarm lasts.
      operationId: acknowledge_incident
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Incident'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body came too slowly.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: Beyond a limit on size or count.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              additionalProperties: false
              properties:
                note:
                  default: ''
                  maxLength: 2000
                  title: Note
                  type: string
              title: Note
              type: object
            examples:
              note:
                value:
                  note: Called the plant.
  /v1/grids/{grid}/incidents/{incident}/snapshots:
    get:
      tags:
      - incidents
      summary: Download Incident
      description: The snapshots around the first alarm, as a file for `gridlasso detect`.
      operationId: download_incident
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            text/csv:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '410':
          description: No longer kept.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/replay:
    get:
      tags:
      - incidents
      summary: Get Replay
      description: The verdict of each snapshot around the first alarm.
      operationId: get_replay
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Replay'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '410':
          description: No longer kept.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/flows:
    get:
      tags:
      - incidents
      summary: Get Incident Flows
      description: As the grid's flows, for one of the incident's snapshots.
      operationId: get_incident_flows
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: frame
        in: query
        required: false
        schema:
          anyOf:
          - type: integer
            minimum: 0
          - type: 'null'
          description: A place in the replay. By default the latest alarm that is kept.
          title: Frame
        description: A place in the replay. By default the latest alarm that is kept.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Flows'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '410':
          description: No longer kept.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/meters:
    get:
      tags:
      - incidents
      summary: Get Incident Meters
      description: The suspect meters, and then the others at its plants, as measured and as estimated.
      operationId: get_incident_meters
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: frame
        in: query
        required: false
        schema:
          anyOf:
          - type: integer
            minimum: 0
          - type: 'null'
          description: A place in the replay. By default the latest alarm that is kept.
          title: Frame
        description: A place in the replay. By default the latest alarm that is kept.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/IncidentMeters'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '410':
          description: No longer kept.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/dossier:
    get:
      tags:
      - incidents
      summary: Get Dossier
      description: All that is still kept of the incident, as its report shows it.
      operationId: get_dossier
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Dossier'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/incidents/{incident}/report:
    get:
      tags:
      - incidents
      summary: Download Report
      description: The dossier as one small page with no script, to print or to send on.
      operationId: download_report
      security:
      - token: []
      parameters:
      - name: incident
        in: path
        required: true
        schema:
          type: integer
          maximum: 1125899906842624
          minimum: 1
          examples:
          - 1
          title: Incident
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            text/html:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids:
    get:
      tags:
      - grids
      summary: List Grids
      description: All of them, in one page.
      operationId: list_grids
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_GridSummary_'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token: []
  /v1/grids/{grid}:
    get:
      tags:
      - grids
      summary: Get Grid
      description: How things stand now.
      operationId: get_grid
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/GridState'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/model:
    get:
      tags:
      - grids
      summary: Download Model
      description: The file of the model in service, or of an earlier one.
      operationId: download_model
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: model
        in: query
        required: false
        schema:
          anyOf:
          - type: string
            maxLength: 128
          - type: 'null'
          description: Hash of one of the last five models.
          title: Model
        description: Hash of one of the last five models.
      responses:
        '200':
          description: Successful Response
          content:
            application/octet-stream:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
    put:
      tags:
      - grids
      summary: Replace Model
      description: Puts a model file in service on every replica. A bad file changes nothing.
      operationId: replace_model
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/GridSummary'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body came too slowly.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: Beyond a limit on size or count.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/octet-stream:
            schema:
              type: string
              format: binary
  /v1/grids/{grid}/model/health:
    get:
      tags:
      - grids
      summary: Get Model Health
      description: What the calibration of the model in service found wrong with the meters and the case.
      operationId: get_model_health
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                type: object
                additionalProperties: true
                title: Response Get Model Health
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/reset:
    post:
      tags:
      - grids
      summary: Reset Grid
      description: Forgets the evidence and the timestamps seen, and clears open incidents. Records stay.
      operationId: reset_grid
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: sources
        in: query
        required: false
        schema:
          type: boolean
          description: Forget the sources and held points too.
          default: false
          title: Sources
        description: Forget the sources and held points too.
      responses:
        '204':
          description: Successful Response
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/updates:
    get:
      tags:
      - grids
      summary: Stream Updates
      description: 'The grid''s state, with its `sources`, as server-sent events named `state`.


        One comes at once, on each change, and at least every 5 seconds. Each is whole, so a client

        that is cut off just connects again, to any replica.'
      operationId: stream_updates
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: every_s
        in: query
        required: false
        schema:
          type: number
          maximum: 3.8
          minimum: 0.1
          description: The least time between two messages.
          default: 0.5
          title: Every S
        description: The least time between two messages.
      responses:
        '200':
          description: Successful Response
          content:
            text/event-stream:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/grids/{grid}/network:
    get:
      tags:
      - grids
      summary: Get Network
      description: Buses, branches and meters. The whole grid's meters are in meter-list order.
      operationId: get_network
      security:
      - token: []
      parameters:
      - name: grid
        in: path
        required: true
        schema:
          type: string
          description: Its name.
          examples:
          - ieee14
          title: Grid
        description: Its name.
      - name: bus
        in: query
        required: false
        schema:
          anyOf:
          - type: integer
          - type: 'null'
          description: Only this bus's neighbourhood.
          title: Bus
        description: Only this bus's neighbourhood.
      - name: hops
        in: query
        required: false
        schema:
          type: integer
          maximum: 20
          minimum: 0
          description: Its radius, in branches.
          default: 2
          title: Hops
        description: Its radius, in branches.
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Network'
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: No such grid, or no such thing in it.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Malformed; `field` says where.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /healthz:
    get:
      tags:
      - health
      summary: Check Alive
      description: Fails only when a restart would help, so not while Redis is away.
      operationId: check_alive
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Health'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /readyz:
    get:
      tags:
      - health
      summary: Check Ready
      description: Succeeds once the kernels are compiled, and for as long as Redis answers.
      operationId: check_ready
      responses:
        '200':
          description: Successful Response
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Health'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: Redis did not answer, or the service is not ready. Repeating the request is safe.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
  /metrics:
    get:
      tags:
      - health
      summary: Get Metrics
      description: In Prometheus's text format.
      operationId: get_metrics
      responses:
        '200':
          description: Successful Response
          content:
            text/plain:
              schema:
                type: string
        '401':
          description: The token is missing or unknown.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token lacks this right, or a foreign web page made the request.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token: []
components:
  schemas:
    Accepted:
      properties:
        accepted:
          type: integer
          title: Accepted
          examples:
          - 1
        ids:
          items:
            type: string
          type: array
          title: Ids
          description: Each snapshot's verdict or dead letter will have its id.
          examples:
          - - 1767225600123-0
      type: object
      required:
      - accepted
      - ids
      title: Accepted
    AcceptedPoints:
      properties:
        accepted:
          type: integer
          title: Accepted
          description: Points that name a meter.
          examples:
          - 1
        unknown:
          type: integer
          title: Unknown
          description: Points that do not. They are counted and left out.
        unknown_ids:
          items:
            type: string
          type: array
          title: Unknown Ids
          description: The first few of those.
      type: object
      required:
      - accepted
      - unknown
      - unknown_ids
      title: AcceptedPoints
    Acknowledgement:
      properties:
        note:
          type: string
          title: Note
        timestamp:
          type: string
          title: Timestamp
        by:
          anyOf:
          - type: string
          - type: 'null'
          title: By
          description: The token's right and the start of its SHA-256. Null if the service had none.
          examples:
          - operator:9f86d081
      type: object
      required:
      - note
      - timestamp
      - by
      title: Acknowledgement
    Attack:
      properties:
        bus:
          type: integer
          title: Bus
        name:
          anyOf:
          - type: string
          - type: 'null'
          title: Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        hidden_mw_interval:
          anyOf:
          - prefixItems:
            - type: number
            - type: number
            type: array
            maxItems: 2
            minItems: 2
          - type: 'null'
          title: Hidden Mw Interval
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
        duration:
          anyOf:
          - type: integer
          - type: 'null'
          title: Duration
        suspect_meters:
          items:
            type: string
          type: array
          title: Suspect Meters
          default: []
        group:
          items:
            type: integer
          type: array
          title: Group
          default: []
        changed:
          anyOf:
          - type: string
            enum:
            - output
            - voltage
            - meters
          - type: 'null'
          title: Changed
        seen_by:
          type: string
          enum:
          - residuals
          - forecast
          - trusted_meters
          title: Seen By
          default: residuals
        reported_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Reported Mw
        estimated_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Estimated Mw
      type: object
      required:
      - bus
      title: Attack
      description: One attacked generator bus. The paper's method gives no size and no onset.
    BadMeter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        unit:
          anyOf:
          - type: string
          - type: 'null'
          title: Unit
          examples:
          - MW
        dead:
          type: boolean
          title: Dead
          description: It reads zero or a placeholder.
        measured:
          anyOf:
          - type: number
          - type: 'null'
          title: Measured
        estimated:
          anyOf:
          - type: number
          - type: 'null'
          title: Estimated
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      - unit
      - dead
      - measured
      - estimated
      title: BadMeter
    Branch:
      properties:
        branch:
          type: string
          title: Branch
          description: from-to.circuit
          examples:
          - 2-3.1
        from_bus:
          type: integer
          title: From Bus
        to_bus:
          type: integer
          title: To Bus
        in_service:
          type: boolean
          title: In Service
          description: As in the case file.
      type: object
      required:
      - branch
      - from_bus
      - to_bus
      - in_service
      title: Branch
    BranchFlows:
      properties:
        p_mw:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: P Mw
          description: Into the branch, at its from bus.
        q_mvar:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Q Mvar
        closed:
          items:
            type: boolean
          type: array
          title: Closed
      type: object
      required:
      - p_mw
      - q_mvar
      - closed
      title: BranchFlows
    Bus:
      properties:
        bus:
          type: integer
          title: Bus
          examples:
          - 3
        name:
          anyOf:
          - type: string
          - type: 'null'
          title: Name
        base_kv:
          anyOf:
          - type: number
          - type: 'null'
          title: Base Kv
        generator:
          type: boolean
          title: Generator
      type: object
      required:
      - bus
      - name
      - base_kv
      - generator
      title: Bus
    BusFlows:
      properties:
        vm_pu:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Vm Pu
        va_deg:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Va Deg
        p_mw:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: P Mw
          description: Net injection.
        q_mvar:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Q Mvar
      type: object
      required:
      - vm_pu
      - va_deg
      - p_mw
      - q_mvar
      title: BusFlows
    Candidate:
      properties:
        kind:
          type: string
          enum:
          - attack
          - bad_meter
          - model_mismatch
          - load_step
          title: Kind
        bus:
          anyOf:
          - type: integer
          - type: 'null'
          title: Bus
        meter:
          anyOf:
          - type: string
          - type: 'null'
          title: Meter
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        chosen:
          type: boolean
          title: Chosen
          default: true
      type: object
      required:
      - kind
      title: Candidate
      description: 'One explanation of the readings. It names a `bus`, a `meter` or a `branch`, by `kind`.


        A `load_step` is a real change of the load at `bus`, and no fault.'
    Coverage:
      properties:
        plants:
          type: integer
          title: Plants
        uncovered:
          items:
            type: integer
          type: array
          title: Uncovered
        unobservable_buses:
          items:
            type: integer
          type: array
          title: Unobservable Buses
      type: object
      required:
      - plants
      - uncovered
      - unobservable_buses
      title: Coverage
    DeadLetter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - 1767225600123-0
        reason:
          type: string
          enum:
          - malformed
          - too_large
          - crashed
          title: Reason
        detail:
          type: string
          title: Detail
          examples:
          - 'timestamp: this field is required'
        field:
          anyOf:
          - type: string
          - type: 'null'
          title: Field
          examples:
          - timestamp
        excerpt:
          type: string
          title: Excerpt
          description: The start of what was sent.
          examples:
          - '{"values": {}}'
      type: object
      required:
      - id
      - reason
      - detail
      - field
      - excerpt
      title: DeadLetter
    Dossier:
      properties:
        grid:
          $ref: '#/components/schemas/GridSummary'
        made:
          type: string
          title: Made
        runbook_url:
          type: string
          title: Runbook Url
        incident:
          $ref: '#/components/schemas/Incident'
        verdict:
          anyOf:
          - $ref: '#/components/schemas/StreamVerdict'
          - type: 'null'
          description: That of `meters`.
        meters:
          anyOf:
          - $ref: '#/components/schemas/IncidentMeters'
          - type: 'null'
        trends:
          $ref: '#/components/schemas/Trends'
        events:
          items:
            $ref: '#/components/schemas/Event'
          type: array
          title: Events
      type: object
      required:
      - grid
      - made
      - runbook_url
      - incident
      - verdict
      - meters
      - trends
      - events
      title: Dossier
    DriftingMeter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        unit:
          anyOf:
          - type: string
          - type: 'null'
          title: Unit
          examples:
          - MW
        drift:
          type: number
          title: Drift
          description: Since calibration, in its unit. It lags, so is a low bound.
        sigmas:
          type: number
          title: Sigmas
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      - unit
      - drift
      - sigmas
      title: DriftingMeter
    Equipment:
      properties:
        kind:
          type: string
          enum:
          - tap
          - shunt
          title: Kind
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        bus:
          anyOf:
          - type: integer
          - type: 'null'
          title: Bus
        reported:
          type: number
          title: Reported
        estimated:
          type: number
          title: Estimated
      type: object
      required:
      - kind
      - reported
      - estimated
      title: Equipment
      description: A tap or shunt that is not where the case or its meter puts it, and that is followed.
    Event:
      properties:
        id:
          type: string
          title: Id
          examples:
          - 1767225600123-0
        type:
          type: string
          enum:
          - incident_opened
          - incident_relocated
          - incident_cleared
          - incident_acknowledged
          - coverage_lost
          - coverage_restored
          - stations_frozen
          - stations_unfrozen
          - frozen_plant_moved
          - feed_frozen
          - feed_unfrozen
          - feed_silent
          - feed_resumed
          - backlog_overfull
          - backlog_cleared
          - entries_lost
          - state_dropped
          - state_lost
          - model_replaced
          - reset
          title: Type
        grid:
          type: string
          title: Grid
          examples:
          - ieee14
        timestamp:
          type: string
          title: Timestamp
          description: Of the snapshot that caused it, or else the clock's.
        incident:
          anyOf:
          - type: integer
          - type: 'null'
          title: Incident
          examples:
          - 1
        location:
          anyOf:
          - type: integer
          - type: 'null'
          title: Location
          examples:
          - 3
        location_name:
          anyOf:
          - type: string
          - type: 'null'
          title: Location Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        group:
          anyOf:
          - items:
              type: integer
            type: array
          - type: 'null'
          title: Group
          description: Plants that no data can separate.
        changed:
          anyOf:
          - type: string
            enum:
            - output
            - voltage
            - meters
          - type: 'null'
          title: Changed
        seen_by:
          anyOf:
          - type: string
            enum:
            - residuals
            - forecast
            - trusted_meters
          - type: 'null'
          title: Seen By
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
          examples:
          - 15.8
        reported_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Reported Mw
          description: Summed over the group.
        estimated_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Estimated Mw
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
          examples:
          - '2026-01-01T00:00:00Z'
        live:
          anyOf:
          - type: boolean
          - type: 'null'
          title: Live
        snapshot:
          anyOf:
          - type: string
          - type: 'null'
          title: Snapshot
          description: The id of the verdict that caused it.
        note:
          anyOf:
          - type: string
          - type: 'null'
          title: Note
          description: With `incident_acknowledged`.
        by:
          anyOf:
          - type: string
          - type: 'null'
          title: By
          description: The token's right and the start of its SHA-256. Null if the service had none.
        stream:
          anyOf:
          - type: string
            enum:
            - snapshots
            - points
          - type: 'null'
          title: Stream
          description: With the events of backlogs and losses.
        count:
          anyOf:
          - type: integer
          - type: 'null'
          title: Count
          description: Entries that wait, or that were lost.
        incidents:
          anyOf:
          - items:
              type: integer
            type: array
          - type: 'null'
          title: Incidents
          description: 'With `state_lost`: those kept open.'
        buses:
          anyOf:
          - items:
              type: integer
            type: array
          - type: 'null'
          title: Buses
          description: With the events of coverage and stations.
        since:
          anyOf:
          - type: string
          - type: 'null'
          title: Since
          description: 'With `feed_silent`: the last arrival.'
        model:
          anyOf:
          - type: string
          - type: 'null'
          title: Model
          description: With `model_replaced` and `state_lost`.
      type: object
      required:
      - id
      - type
      - grid
      - timestamp
      title: Event
      description: '`incident` to `live` come with the events of an incident.'
    Flows:
      properties:
        id:
          type: string
          title: Id
          description: Of the verdict.
        timestamp:
          type: string
          title: Timestamp
        model:
          type: string
          title: Model
          description: The one in service, whose order the columns follow.
        converged:
          type: boolean
          title: Converged
        buses:
          $ref: '#/components/schemas/BusFlows'
        branches:
          $ref: '#/components/schemas/BranchFlows'
      type: object
      required:
      - id
      - timestamp
      - model
      - converged
      - buses
      - branches
      title: Flows
      description: Columns in the order of the whole grid's `network`. Null is dead or unobservable.
    Frozen:
      properties:
        bus:
          type: integer
          title: Bus
        duration:
          type: integer
          title: Duration
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        meters:
          type: integer
          title: Meters
      type: object
      required:
      - bus
      - duration
      - meters
      title: Frozen
      description: A station whose readings have all stopped changing.
    FrozenStation:
      properties:
        bus:
          type: integer
          title: Bus
        duration:
          type: integer
          title: Duration
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
      type: object
      required:
      - bus
      - duration
      title: FrozenStation
      description: A bus whose readings have all stopped changing. They are left out until they change.
    GridState:
      properties:
        name:
          type: string
          title: Name
          examples:
          - ieee14
        model:
          type: string
          title: Model
          description: Hash of the model in service.
        method:
          type: string
          title: Method
          examples:
          - sequential
        threshold:
          type: number
          title: Threshold
        scan_s:
          anyOf:
          - type: number
          - type: 'null'
          title: Scan S
        buses:
          type: integer
          title: Buses
          examples:
          - 14
        meters:
          type: integer
          title: Meters
          examples:
          - 122
        generator_buses:
          items:
            type: integer
          type: array
          title: Generator Buses
          examples:
          - - 1
            - 2
            - 3
            - 6
            - 8
        net_injection_buses:
          items:
            type: integer
          type: array
          title: Net Injection Buses
          description: Those whose reported and estimated MW are of output less load.
        verdict:
          anyOf:
          - $ref: '#/components/schemas/StreamVerdict'
          - type: 'null'
          description: The current one.
        steady_beta_norms:
          additionalProperties:
            type: number
          type: object
          title: Steady Beta Norms
          description: Smoothed, and each twin has its group's sum. Buses near 0 are left out.
        open_incidents:
          items:
            $ref: '#/components/schemas/Incident'
          type: array
          title: Open Incidents
          description: Those that hide most MW first.
        now:
          type: string
          title: Now
          description: The time on the service's clock.
        last_event:
          anyOf:
          - type: string
          - type: 'null'
          title: Last Event
          description: The id of the latest event.
        uncovered:
          items:
            type: integer
          type: array
          title: Uncovered
          description: Generator buses where an attack would go unseen.
        frozen_limit_mw:
          type: number
          title: Frozen Limit Mw
          description: A frozen plant may be this far from its reading.
        runbook_url:
          type: string
          title: Runbook Url
          description: Add `#` and an alert's name in lower case.
        feed_age_s:
          type: number
          title: Feed Age S
          description: Since the last judged snapshot arrived, or set-up.
        silent_after_s:
          type: number
          title: Silent After S
        silent:
          type: boolean
          title: Silent
        backlog:
          type: integer
          title: Backlog
        points_backlog:
          type: integer
          title: Points Backlog
          description: Messages of points that wait.
        lost:
          type: integer
          title: Lost
          description: Entries that others removed from Redis before their turn.
        workers:
          type: integer
          title: Workers
        checkpoint:
          type: string
          title: Checkpoint
          description: Every entry up to this id has had its outcome.
        judged:
          type: integer
          title: Judged
        duplicates:
          type: integer
          title: Duplicates
        dead_letters:
          type: integer
          title: Dead Letters
      type: object
      required:
      - name
      - model
      - method
      - threshold
      - scan_s
      - buses
      - meters
      - generator_buses
      - net_injection_buses
      - verdict
      - steady_beta_norms
      - open_incidents
      - now
      - last_event
      - uncovered
      - frozen_limit_mw
      - runbook_url
      - feed_age_s
      - silent_after_s
      - silent
      - backlog
      - points_backlog
      - lost
      - workers
      - checkpoint
      - judged
      - duplicates
      - dead_letters
      title: GridState
    GridSummary:
      properties:
        name:
          type: string
          title: Name
          examples:
          - ieee14
        model:
          type: string
          title: Model
          description: Hash of the model in service.
        method:
          type: string
          title: Method
          examples:
          - sequential
        threshold:
          type: number
          title: Threshold
        scan_s:
          anyOf:
          - type: number
          - type: 'null'
          title: Scan S
        buses:
          type: integer
          title: Buses
          examples:
          - 14
        meters:
          type: integer
          title: Meters
          examples:
          - 122
        generator_buses:
          items:
            type: integer
          type: array
          title: Generator Buses
          examples:
          - - 1
            - 2
            - 3
            - 6
            - 8
        net_injection_buses:
          items:
            type: integer
          type: array
          title: Net Injection Buses
          description: Those whose reported and estimated MW are of output less load.
      type: object
      required:
      - name
      - model
      - method
      - threshold
      - scan_s
      - buses
      - meters
      - generator_buses
      - net_injection_buses
      title: GridSummary
    Health:
      properties:
        status:
          type: string
          title: Status
          examples:
          - ok
      type: object
      required:
      - status
      title: Health
    Incident:
      properties:
        id:
          type: integer
          title: Id
        state:
          type: string
          enum:
          - open
          - cleared
          title: State
          default: open
        live:
          type: boolean
          title: Live
        location:
          type: integer
          title: Location
        location_name:
          anyOf:
          - type: string
          - type: 'null'
          title: Location Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        group:
          items:
            type: integer
          type: array
          title: Group
          default: []
        changed:
          anyOf:
          - type: string
            enum:
            - output
            - voltage
            - meters
          - type: 'null'
          title: Changed
        seen_by:
          type: string
          enum:
          - residuals
          - forecast
          - trusted_meters
          title: Seen By
          default: residuals
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        hidden_mw_interval:
          anyOf:
          - prefixItems:
            - type: number
            - type: number
            type: array
            maxItems: 2
            minItems: 2
          - type: 'null'
          title: Hidden Mw Interval
        reported_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Reported Mw
        estimated_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Estimated Mw
        peak_hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Peak Hidden Mw
        statistic:
          anyOf:
          - type: number
          - type: 'null'
          title: Statistic
        suspect_meters:
          items:
            type: string
          type: array
          title: Suspect Meters
          default: []
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
        opened:
          anyOf:
          - type: string
          - type: 'null'
          title: Opened
        last_alarm:
          anyOf:
          - type: string
          - type: 'null'
          title: Last Alarm
        cleared:
          anyOf:
          - type: string
          - type: 'null'
          title: Cleared
        received:
          type: string
          title: Received
        alarms:
          type: integer
          title: Alarms
          default: 0
        snapshots:
          type: integer
          title: Snapshots
          default: 0
        model:
          type: string
          title: Model
        acknowledgement:
          anyOf:
          - $ref: '#/components/schemas/Acknowledgement'
          - type: 'null'
      type: object
      required:
      - id
      - live
      - location
      - onset
      - opened
      - received
      - model
      - acknowledgement
      title: Incident
      description: One attack, from its first alarm until it has been quiet for a while.
    IncidentMeter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        unit:
          anyOf:
          - type: string
          - type: 'null'
          title: Unit
          examples:
          - MW
        suspect:
          type: boolean
          title: Suspect
        measured:
          anyOf:
          - type: number
          - type: 'null'
          title: Measured
        estimated:
          anyOf:
          - type: number
          - type: 'null'
          title: Estimated
          description: By the ordinary estimate, which a forgery pulls.
        normalised_residual:
          anyOf:
          - type: number
          - type: 'null'
          title: Normalised Residual
          description: Of that estimate.
        actual:
          anyOf:
          - type: number
          - type: 'null'
          title: Actual
          description: By the estimate with the attacks taken out.
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      - unit
      - suspect
      - measured
      - estimated
      - normalised_residual
      - actual
      title: IncidentMeter
    IncidentMeters:
      properties:
        id:
          type: string
          title: Id
          description: Of the verdict.
        timestamp:
          type: string
          title: Timestamp
        frame:
          anyOf:
          - type: integer
          - type: 'null'
          title: Frame
          description: Null for the current snapshot.
        items:
          items:
            $ref: '#/components/schemas/IncidentMeter'
          type: array
          title: Items
      type: object
      required:
      - id
      - timestamp
      - frame
      - items
      title: IncidentMeters
    Meter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      title: Meter
    MeterList:
      properties:
        ids:
          items:
            type: string
          type: array
          title: Ids
          examples:
          - - B1.V
            - B1.P
        kinds:
          items:
            type: string
          type: array
          title: Kinds
          examples:
          - - vm
            - p_inj
        scan_s:
          anyOf:
          - type: number
          - type: 'null'
          title: Scan S
          description: The model's, at which points are cut.
          examples:
          - 4
      type: object
      required:
      - ids
      - kinds
      - scan_s
      title: MeterList
    MeterWithUnit:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        unit:
          anyOf:
          - type: string
          - type: 'null'
          title: Unit
          examples:
          - MW
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      - unit
      title: MeterWithUnit
    MissingMeter:
      properties:
        id:
          type: string
          title: Id
          examples:
          - L2-3.1.P
        kind:
          type: string
          title: Kind
          examples:
          - p_flow
        bus:
          type: integer
          title: Bus
          description: Where it measures.
        branch:
          anyOf:
          - type: string
          - type: 'null'
          title: Branch
        unit:
          anyOf:
          - type: string
          - type: 'null'
          title: Unit
          examples:
          - MW
        snapshots:
          anyOf:
          - type: integer
          - type: 'null'
          title: Snapshots
          description: For how many running, where that is counted.
      type: object
      required:
      - id
      - kind
      - bus
      - branch
      - unit
      - snapshots
      title: MissingMeter
    Network:
      properties:
        buses:
          items:
            $ref: '#/components/schemas/Bus'
          type: array
          title: Buses
        branches:
          items:
            $ref: '#/components/schemas/Branch'
          type: array
          title: Branches
        meters:
          items:
            $ref: '#/components/schemas/Meter'
          type: array
          title: Meters
      type: object
      required:
      - buses
      - branches
      - meters
      title: Network
    Page_DeadLetter_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/DeadLetter'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[DeadLetter]
    Page_Event_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/Event'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[Event]
    Page_GridSummary_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/GridSummary'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[GridSummary]
    Page_Incident_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/Incident'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[Incident]
    Page_Source_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/Source'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[Source]
    Page_StreamVerdict_:
      properties:
        items:
          items:
            $ref: '#/components/schemas/StreamVerdict'
          type: array
          title: Items
        next:
          anyOf:
          - type: string
          - type: 'null'
          title: Next
          description: The `cursor` to go on from, now or later. An empty page marks the end so far.
          examples:
          - 1767225600123-0
      type: object
      required:
      - items
      - next
      title: Page[StreamVerdict]
    PlantTrend:
      properties:
        reported_mw:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Reported Mw
          description: With `estimated_mw`, the pair furthest apart.
        estimated_mw:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Estimated Mw
        hidden_mw:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Hidden Mw
          description: The largest, where an attack named this bus.
        attacked:
          items:
            type: boolean
          type: array
          title: Attacked
          description: Whether it was in an attack's group.
        beta_norm:
          items:
            type: number
          type: array
          title: Beta Norm
          description: Smoothed, and each twin has its group's sum. Buses near 0 are left out.
      type: object
      required:
      - reported_mw
      - estimated_mw
      - hidden_mw
      - attacked
      - beta_norm
      title: PlantTrend
    Problem:
      properties:
        detail:
          type: string
          title: Detail
          examples:
          - 'values.B1.V: expected a number or null, got text'
        field:
          anyOf:
          - type: string
          - type: 'null'
          title: Field
          examples:
          - values.B1.V
      type: object
      required:
      - detail
      - field
      title: Problem
    Quality:
      properties:
        id:
          anyOf:
          - type: string
          - type: 'null'
          title: Id
          description: Of the verdict.
        timestamp:
          anyOf:
          - type: string
          - type: 'null'
          title: Timestamp
        counts:
          additionalProperties:
            type: integer
          type: object
          title: Counts
        missing:
          items:
            $ref: '#/components/schemas/MissingMeter'
          type: array
          title: Missing
        bad:
          items:
            $ref: '#/components/schemas/BadMeter'
          type: array
          title: Bad
        set_aside:
          items:
            $ref: '#/components/schemas/MeterWithUnit'
          type: array
          title: Set Aside
          description: Dead or miswired, as calibration found.
        frozen:
          items:
            $ref: '#/components/schemas/Frozen'
          type: array
          title: Frozen
        frozen_feed:
          type: boolean
          title: Frozen Feed
        drifting:
          items:
            $ref: '#/components/schemas/DriftingMeter'
          type: array
          title: Drifting
        equipment:
          items:
            $ref: '#/components/schemas/Equipment'
          type: array
          title: Equipment
        branches:
          items:
            type: string
          type: array
          title: Branches
          description: Whose status or model the readings contradict.
        coverage:
          $ref: '#/components/schemas/Coverage'
        health:
          anyOf:
          - additionalProperties: true
            type: object
          - type: 'null'
          title: Health
          description: Calibration's report, if it had history.
      type: object
      required:
      - id
      - timestamp
      - counts
      - missing
      - bad
      - set_aside
      - frozen
      - frozen_feed
      - drifting
      - equipment
      - branches
      - coverage
      - health
      title: Quality
      description: Long lists are cut after their worst entries, and `counts` has their whole lengths.
    Replay:
      properties:
        incident:
          $ref: '#/components/schemas/Incident'
        first_alarm:
          type: integer
          title: First Alarm
          description: Its place in `frames`.
        frames:
          items:
            $ref: '#/components/schemas/ReplayFrame'
          type: array
          title: Frames
      type: object
      required:
      - incident
      - first_alarm
      - frames
      title: Replay
    ReplayFrame:
      properties:
        timestamp:
          anyOf:
          - type: string
          - type: 'null'
          title: Timestamp
        status:
          type: string
          enum:
          - normal
          - attack
          - bad_meter
          - model_mismatch
          - unobservable
          - not_converged
          title: Status
        alarm:
          type: boolean
          title: Alarm
        location:
          anyOf:
          - type: integer
          - type: 'null'
          title: Location
        location_name:
          anyOf:
          - type: string
          - type: 'null'
          title: Location Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        hidden_mw_interval:
          anyOf:
          - prefixItems:
            - type: number
            - type: number
            type: array
            maxItems: 2
            minItems: 2
          - type: 'null'
          title: Hidden Mw Interval
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
        attacks:
          items:
            $ref: '#/components/schemas/Attack'
          type: array
          title: Attacks
          default: []
        candidates:
          items:
            $ref: '#/components/schemas/Candidate'
          type: array
          title: Candidates
          default: []
        suspect_meters:
          items:
            type: string
          type: array
          title: Suspect Meters
          default: []
        beta_norms:
          additionalProperties:
            type: number
          type: object
          title: Beta Norms
        statistic:
          anyOf:
          - type: number
          - type: 'null'
          title: Statistic
        threshold:
          type: number
          title: Threshold
        chi2:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2
        chi2_dof:
          type: integer
          title: Chi2 Dof
          default: 0
        chi2_threshold:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2 Threshold
        missing:
          type: integer
          title: Missing
          default: 0
        uncovered:
          items:
            type: integer
          type: array
          title: Uncovered
          default: []
        unobservable_buses:
          items:
            type: integer
          type: array
          title: Unobservable Buses
          default: []
        model:
          type: string
          title: Model
        group:
          items:
            type: integer
          type: array
          title: Group
          default: []
        frozen_stations:
          items:
            $ref: '#/components/schemas/FrozenStation'
          type: array
          title: Frozen Stations
          default: []
        frozen_feed:
          type: boolean
          title: Frozen Feed
          default: false
        equipment:
          items:
            $ref: '#/components/schemas/Equipment'
          type: array
          title: Equipment
          default: []
        budget_exhausted:
          type: boolean
          title: Budget Exhausted
          default: false
        unexplained_buses:
          items:
            type: integer
          type: array
          title: Unexplained Buses
          default: []
        reported_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Reported Mw
        estimated_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Estimated Mw
        id:
          type: string
          title: Id
        timing:
          type: string
          enum:
          - in_order
          - late
          - same_timestamp
          - future
          title: Timing
        steady_beta_norms:
          additionalProperties:
            type: number
          type: object
          title: Steady Beta Norms
        has_readings:
          type: boolean
          title: Has Readings
      type: object
      required:
      - timestamp
      - status
      - alarm
      - beta_norms
      - statistic
      - threshold
      - chi2
      - model
      - id
      - timing
      - steady_beta_norms
      - has_readings
      title: ReplayFrame
      description: A verdict. One that `has_readings` has meters and flows too.
    Source:
      properties:
        name:
          type: string
          title: Name
        alive:
          type: boolean
          title: Alive
        last_heard_s:
          type: number
          title: Last Heard S
        points_per_s:
          type: number
          title: Points Per S
        clock_offset_s:
          type: number
          title: Clock Offset S
        held:
          type: integer
          title: Held
        stale:
          type: integer
          title: Stale
        bad:
          type: integer
          title: Bad
        messages:
          type: integer
          title: Messages
        points:
          type: integer
          title: Points
        late:
          type: integer
          title: Late
        repeated:
          type: integer
          title: Repeated
        unknown:
          type: integer
          title: Unknown
        unknown_ids:
          items:
            type: string
          type: array
          title: Unknown Ids
        age_s:
          type: number
          title: Age S
      type: object
      required:
      - name
      - alive
      - last_heard_s
      - points_per_s
      - clock_offset_s
      - held
      - stale
      - bad
      - messages
      - points
      - late
      - repeated
      - unknown
      - unknown_ids
      - age_s
      title: Source
      description: A sender of points. `stale` and `bad` are among the `held` meters, and count as missing.
    StreamVerdict:
      properties:
        timestamp:
          anyOf:
          - type: string
          - type: 'null'
          title: Timestamp
        status:
          type: string
          enum:
          - normal
          - attack
          - bad_meter
          - model_mismatch
          - unobservable
          - not_converged
          title: Status
        alarm:
          type: boolean
          title: Alarm
        location:
          anyOf:
          - type: integer
          - type: 'null'
          title: Location
        location_name:
          anyOf:
          - type: string
          - type: 'null'
          title: Location Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        hidden_mw_interval:
          anyOf:
          - prefixItems:
            - type: number
            - type: number
            type: array
            maxItems: 2
            minItems: 2
          - type: 'null'
          title: Hidden Mw Interval
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
        attacks:
          items:
            $ref: '#/components/schemas/Attack'
          type: array
          title: Attacks
          default: []
        candidates:
          items:
            $ref: '#/components/schemas/Candidate'
          type: array
          title: Candidates
          default: []
        suspect_meters:
          items:
            type: string
          type: array
          title: Suspect Meters
          default: []
        beta_norms:
          additionalProperties:
            type: number
          type: object
          title: Beta Norms
        statistic:
          anyOf:
          - type: number
          - type: 'null'
          title: Statistic
        threshold:
          type: number
          title: Threshold
        chi2:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2
        chi2_dof:
          type: integer
          title: Chi2 Dof
          default: 0
        chi2_threshold:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2 Threshold
        missing:
          type: integer
          title: Missing
          default: 0
        uncovered:
          items:
            type: integer
          type: array
          title: Uncovered
          default: []
        unobservable_buses:
          items:
            type: integer
          type: array
          title: Unobservable Buses
          default: []
        model:
          type: string
          title: Model
        group:
          items:
            type: integer
          type: array
          title: Group
          default: []
        frozen_stations:
          items:
            $ref: '#/components/schemas/FrozenStation'
          type: array
          title: Frozen Stations
          default: []
        frozen_feed:
          type: boolean
          title: Frozen Feed
          default: false
        equipment:
          items:
            $ref: '#/components/schemas/Equipment'
          type: array
          title: Equipment
          default: []
        budget_exhausted:
          type: boolean
          title: Budget Exhausted
          default: false
        unexplained_buses:
          items:
            type: integer
          type: array
          title: Unexplained Buses
          default: []
        reported_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Reported Mw
        estimated_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Estimated Mw
        id:
          type: string
          title: Id
        timing:
          type: string
          enum:
          - in_order
          - late
          - same_timestamp
          - future
          title: Timing
      type: object
      required:
      - timestamp
      - status
      - alarm
      - beta_norms
      - statistic
      - threshold
      - chi2
      - model
      - id
      - timing
      title: StreamVerdict
      description: A verdict, with its snapshot's entry id and the place of its timestamp in the feed.
    Trends:
      properties:
        kept_since:
          anyOf:
          - type: string
          - type: 'null'
          title: Kept Since
        kept_until:
          anyOf:
          - type: string
          - type: 'null'
          title: Kept Until
        timestamp:
          items:
            type: string
          type: array
          title: Timestamp
          description: Of each point's first snapshot.
        until:
          items:
            type: string
          type: array
          title: Until
          description: Of its last.
        snapshots:
          items:
            type: integer
          type: array
          title: Snapshots
        id:
          items:
            type: string
          type: array
          title: Id
          description: Of its verdict with the highest statistic.
        status:
          items:
            type: string
            enum:
            - normal
            - attack
            - bad_meter
            - model_mismatch
            - unobservable
            - not_converged
          type: array
          title: Status
        alarm:
          items:
            type: boolean
          type: array
          title: Alarm
        statistic:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Statistic
        threshold:
          items:
            type: number
          type: array
          title: Threshold
        chi2:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Chi2
        chi2_threshold:
          items:
            anyOf:
            - type: number
            - type: 'null'
          type: array
          title: Chi2 Threshold
        missing:
          items:
            type: integer
          type: array
          title: Missing
        plants:
          additionalProperties:
            $ref: '#/components/schemas/PlantTrend'
          type: object
          title: Plants
      type: object
      required:
      - kept_since
      - kept_until
      - timestamp
      - until
      - snapshots
      - id
      - status
      - alarm
      - statistic
      - threshold
      - chi2
      - chi2_threshold
      - missing
      - plants
      title: Trends
      description: Columns, oldest first. A point holds the worst of its snapshots.
    Verdict:
      properties:
        timestamp:
          anyOf:
          - type: string
          - type: 'null'
          title: Timestamp
        status:
          type: string
          enum:
          - normal
          - attack
          - bad_meter
          - model_mismatch
          - unobservable
          - not_converged
          title: Status
        alarm:
          type: boolean
          title: Alarm
        location:
          anyOf:
          - type: integer
          - type: 'null'
          title: Location
        location_name:
          anyOf:
          - type: string
          - type: 'null'
          title: Location Name
        region:
          anyOf:
          - type: string
          - type: 'null'
          title: Region
        hidden_mw:
          anyOf:
          - type: number
          - type: 'null'
          title: Hidden Mw
        hidden_mw_interval:
          anyOf:
          - prefixItems:
            - type: number
            - type: number
            type: array
            maxItems: 2
            minItems: 2
          - type: 'null'
          title: Hidden Mw Interval
        onset:
          anyOf:
          - type: string
          - type: 'null'
          title: Onset
        attacks:
          items:
            $ref: '#/components/schemas/Attack'
          type: array
          title: Attacks
          default: []
        candidates:
          items:
            $ref: '#/components/schemas/Candidate'
          type: array
          title: Candidates
          default: []
        suspect_meters:
          items:
            type: string
          type: array
          title: Suspect Meters
          default: []
        beta_norms:
          additionalProperties:
            type: number
          type: object
          title: Beta Norms
        statistic:
          anyOf:
          - type: number
          - type: 'null'
          title: Statistic
        threshold:
          type: number
          title: Threshold
        chi2:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2
        chi2_dof:
          type: integer
          title: Chi2 Dof
          default: 0
        chi2_threshold:
          anyOf:
          - type: number
          - type: 'null'
          title: Chi2 Threshold
        missing:
          type: integer
          title: Missing
          default: 0
        uncovered:
          items:
            type: integer
          type: array
          title: Uncovered
          default: []
        unobservable_buses:
          items:
            type: integer
          type: array
          title: Unobservable Buses
          default: []
        model:
          type: string
          title: Model
        group:
          items:
            type: integer
          type: array
          title: Group
          default: []
        frozen_stations:
          items:
            $ref: '#/components/schemas/FrozenStation'
          type: array
          title: Frozen Stations
          default: []
        frozen_feed:
          type: boolean
          title: Frozen Feed
          default: false
        equipment:
          items:
            $ref: '#/components/schemas/Equipment'
          type: array
          title: Equipment
          default: []
        budget_exhausted:
          type: boolean
          title: Budget Exhausted
          default: false
        unexplained_buses:
          items:
            type: integer
          type: array
          title: Unexplained Buses
          default: []
        reported_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Reported Mw
        estimated_mw:
          additionalProperties:
            anyOf:
            - type: number
            - type: 'null'
          type: object
          title: Estimated Mw
      type: object
      required:
      - timestamp
      - status
      - alarm
      - beta_norms
      - statistic
      - threshold
      - chi2
      - model
      title: Verdict
      description: '`location` to `onset` repeat the first of `attacks`, which has the strongest evidence.


        Every number is finite. `statistic` and `chi2` are None when the estimate failed.


        `reported_mw` and `estimated_mw` are each plant''s output by its meters, and by the estimate once

        the attacks are taken out of it. Where a load shares the bus and the units have no meters of

        their own, both are the net injection: output less load.'
  securitySchemes:
    token:
      type: http
      description: An ingest, read, operator or admin token. Not needed when the service has none.
      scheme: bearer
