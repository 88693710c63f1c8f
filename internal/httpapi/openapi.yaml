openapi: 3.0.3
info:
  title: Chordal
  version: "1"
  description: >-
    The HTTP API of one node. Any node serves every key. Routes under /v1 refuse
    query parameters that they do not know. Later versions may add fields to any object.
servers:
  - url: http://127.0.0.1:7480
security: [{}, {bearer: []}, {basic: []}]

paths:
  /v1/kv/{key}:
    parameters: [{$ref: "#/components/parameters/KeyInPath"}]
    get:
      operationId: get
      summary: Read a value. HEAD gives the headers alone.
      parameters: &conditions
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses: &value
        "200":
          description: The value.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            Chordal-Ttl-Ms:
              description: Milliseconds until the key expires, if it does.
              schema: {type: integer, format: int64}
          content:
            application/octet-stream: {schema: {type: string, format: binary}}
        "304": {description: The key still has a version that If-None-Match names.}
        4XX: &error {$ref: "#/components/responses/Error"}
        5XX: *error
    put:
      operationId: put
      summary: Store a value.
      parameters: &put
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - name: ttl
          in: query
          description: How long the key lives, as in 500ms, 30s or 24h. Without it, for good.
          schema: {type: string}
      requestBody: &body
        description: Up to 16 MiB. The content type is ignored.
        content:
          application/octet-stream: {schema: {type: string, format: binary}}
      responses: &stored
        "204":
          description: A majority of the shard's replicas has synced the value.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
        4XX: *error
        5XX: *error
    delete:
      operationId: delete
      summary: Delete a key.
      parameters: *conditions
      responses: &deleted
        "204": {description: The key existed and is gone.}
        4XX: *error
        5XX: *error

  /v1/kv:
    description: The same, for clients that rewrite paths such as "..".
    parameters: [{$ref: "#/components/parameters/KeyInQuery"}]
    get: {operationId: getByQuery, parameters: *conditions, responses: *value}
    put: {operationId: putByQuery, parameters: *put, requestBody: *body, responses: *stored}
    delete: {operationId: deleteByQuery, parameters: *conditions, responses: *deleted}

  /v1/keys:
    get:
      operationId: keys
      summary: A page of keys. A whole scan returns once each key that is there throughout.
      parameters:
        - {$ref: "#/components/parameters/Cursor"}
        - {name: match, in: query, description: A glob as Redis has them., schema: {type: string}}
        - {name: count, in: query, description: About how many keys to examine., schema: {type: integer, minimum: 1, default: 1000}}
      responses:
        "200":
          description: The page, which may be empty though more follow.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Keys"}}
        4XX: *error
        5XX: *error

  /v1/export:
    get:
      operationId: export
      summary: A page of keys with their values and expiry times.
      parameters: [{$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: One Record on each line.
          headers:
            Chordal-Cursor:
              description: The cursor of the next page. The last page has none.
              schema: {type: string}
          content:
            application/x-ndjson: {schema: {$ref: "#/components/schemas/Record"}}
        4XX: *error
        5XX: *error

  /v1/import:
    post:
      operationId: import
      summary: Store records, in order. If any line is bad, none is stored.
      requestBody:
        description: One Record on each line, up to 64 MiB in all.
        content:
          application/x-ndjson: {schema: {$ref: "#/components/schemas/Record"}}
      responses:
        "200":
          description: All are stored.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Imported"}}
        4XX: *error
        5XX: *error

  /v1/node:
    get:
      operationId: node
      summary: This node's account of itself.
      responses:
        "200":
          description: The node.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Node"}}
        4XX: *error

  /v1/ring:
    get:
      operationId: ring
      summary: A survey of the ring. Callers share one for up to a second.
      parameters:
        - {name: fresh, in: query, description: Wait for a survey that begins after this request., schema: {type: boolean}}
      responses:
        "200":
          description: What the walk saw, healthy or not.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Ring"}}
        4XX: *error
        5XX: *error

  /v1/lookup/{key}:
    parameters: [{$ref: "#/components/parameters/KeyInPath"}]
    get:
      operationId: lookup
      summary: Where a key belongs and where it lives. The key need not exist.
      responses: &lookup
        "200":
          description: The lookup.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Lookup"}}
        4XX: *error
        5XX: *error

  /v1/lookup:
    parameters: [{$ref: "#/components/parameters/KeyInQuery"}]
    get: {operationId: lookupByQuery, responses: *lookup}

  /v1/leave:
    post:
      operationId: leave
      summary: Hand over every replica, then stop this node. Hanging up calls that off.
      responses:
        "200":
          description: One LeaveEvent on each line. The last has done or error.
          content:
            application/x-ndjson: {schema: {$ref: "#/components/schemas/LeaveEvent"}}
        4XX: *error
        5XX: *error

  /v1/recovery:
    get:
      operationId: planRecovery
      summary: Plan to restart the shards that have lost their majority. Changes nothing.
      responses: &recovery
        "200":
          description: The plan.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Recovery"}}
        4XX: *error
        5XX: *error
    post:
      operationId: recover
      summary: Carry a plan out, unless it has changed. This can lose acknowledged writes.
      parameters:
        - {name: token, in: query, required: true, description: The plan's token., schema: {type: string}}
      responses: *recovery

  /healthz:
    get:
      operationId: health
      summary: The process is alive.
      security: []
      responses:
        "200": &text {description: Plain text., content: {text/plain: {}}}
        4XX: *error
  /readyz:
    get:
      operationId: ready
      summary: The node can serve keys now.
      security: []
      responses: {"200": *text, 4XX: *error, 5XX: *error}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus.
      responses: {"200": *text, 4XX: *error}
  /openapi.yaml:
    get:
      operationId: openapi
      summary: This file.
      responses:
        "200": {description: OpenAPI 3., content: {application/yaml: {}}}
        4XX: *error
  /:
    get:
      operationId: dashboard
      summary: The dashboard.
      responses:
        "200": {description: The page., content: {text/html: {}}}
        4XX: *error

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "The password, if the node has one."}
    basic: {type: http, scheme: basic, description: "The password, with any user name."}

  parameters:
    KeyInPath:
      {name: key, in: path, required: true, description: "Any bytes up to 16 KiB, percent-encoded. A + is itself.", schema: {type: string}}
    KeyInQuery:
      {name: key, in: query, required: true, allowEmptyValue: true, description: "Any bytes up to 16 KiB, form-encoded.", schema: {type: string}}
    Cursor:
      {name: cursor, in: query, allowEmptyValue: true, description: "From the page before; empty for the first.", schema: {type: string}}
    IfMatch:
      {name: If-Match, in: header, description: "Only if the key has this ETag, or with * only if it exists.", schema: {type: string}}
    IfNoneMatch:
      {name: If-None-Match, in: header, description: "On a write, * for only if the key is absent. On a read, ETags.", schema: {type: string}}

  headers:
    ETag:
      description: The key's version, in quotes. It grows with every change, even across a delete.
      required: true
      schema: {type: string, pattern: '^"[0-9]+"$'}

  responses:
    Error:
      description: After any code but outcome_unknown, the request has changed nothing and never will.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Error"}}

  schemas:
    Error:
      type: object
      required: [code, message]
      properties:
        code:
          type: string
          enum: [bad_request, unauthorized, forbidden, not_found, no_route, method_not_allowed, too_slow,
            refused, precondition_failed, too_large, unavailable, outcome_unknown]
        message: {type: string, description: For people; it may change.}
    Keys:
      type: object
      required: [keys, cursor]
      properties:
        keys:
          type: array
          items:
            type: object
            description: Has key if the key is text, and otherwise key_base64.
            properties:
              key: {type: string}
              key_base64: {type: string, format: byte}
        cursor: {type: string, description: Names the next page; empty after the last.}
    Record:
      type: object
      description: Has one of key and key_base64, and one of value and value_base64.
      properties:
        key: {type: string}
        key_base64: {type: string, format: byte}
        value: {type: string}
        value_base64: {type: string, format: byte}
        expires_at:
          oneOf:
            - {type: string, format: date-time}
            - {type: integer, format: int64, description: Unix milliseconds; export uses them past the year 9999.}
    Imported:
      type: object
      required: [imported]
      properties:
        imported: {type: integer}
    Position:
      type: string
      pattern: "^[0-9a-f]{16}$"
    Peer:
      type: object
      required: [id, address]
      properties:
        id: &position {$ref: "#/components/schemas/Position"}
        address: {type: string}
    Peers:
      type: array
      items: &peer {$ref: "#/components/schemas/Peer"}
    Node:
      type: object
      required: [id, address, slot, predecessor, successors, replicas, leads, violations]
      properties:
        id: {type: string, description: "16 hex digits: the first 8 bytes of SHA-256 of address#slot."}
        address: {type: string}
        slot: {type: integer}
        predecessor: &maybePeer {nullable: true, allOf: [*peer]}
        successors: &peers {$ref: "#/components/schemas/Peers"}
        fingers: *peers
        replicas: {type: integer}
        leads: {type: integer}
        bytes: {type: integer, format: int64}
        violations: {type: array, items: {type: string}, description: The local monitors that its list fails now.}
        node: {type: string, description: The random id of its data directory.}
        member: {type: boolean, description: False until it has founded or joined.}
        waiting: {type: string, description: "Whom it waits for, until then."}
        founder: {type: boolean}
        restarted: {type: boolean}
        appendage: {type: boolean, description: Known only in a survey.}
        leaving: {type: boolean}
        redis: {type: string}
        http: {type: string}
    Ring:
      type: object
      required: [members, ideal, valid, violations, base, principals, shards]
      properties:
        members: {type: array, items: {$ref: "#/components/schemas/Node"}}
        ideal: {type: boolean}
        valid: {type: boolean, description: The invariant holds.}
        violations: {type: array, items: {type: string}, description: Each was confirmed by a second walk.}
        base:
          type: object
          required: [size, live]
          properties: {size: {type: integer}, live: {type: integer}}
        principals: {type: integer}
        shards:
          type: object
          required: [total, available, under_replicated, misplaced]
          properties:
            total: {type: integer}
            available: {type: integer}
            under_replicated: {type: integer}
            misplaced: {type: integer}
        ring: {type: string, description: The ring's random id.}
        successors: {type: integer, description: "r, the length of a successor list."}
        replicas: {type: integer}
        covered: {type: boolean, description: "Valid, with the whole base or with r+1 principals."}
        verdict: {type: string, enum: [healthy, repairing, needs attention]}
        reason: {type: string}
        notes: {type: array, items: {type: string}}
        shard_list:
          type: array
          items:
            type: object
            properties:
              shard: {type: integer}
              start: *position
              end: *position
              state: {type: string, enum: [healthy, misplaced, under_replicated, unavailable]}
              leader: *maybePeer
              replicas: *peers
    Lookup:
      type: object
      required: [position, successor, hops, shard, replicas]
      properties:
        position: *position
        successor: *peer
        hops: {type: integer}
        path: *peers
        shard: {type: integer}
        replicas: *peers
        leader: *maybePeer
    LeaveEvent:
      type: object
      required: [total, remaining, done]
      properties:
        total: {type: integer}
        remaining: {type: integer, description: Replicas that the node still holds.}
        done: {type: boolean}
        error: {$ref: "#/components/schemas/Error"}
    Recovery:
      type: object
      required: [token, shards, ban]
      properties:
        token: {type: string}
        shards:
          type: array
          items:
            type: object
            properties:
              shard: {type: integer}
              at: *peer
              empty: {type: boolean, description: "No replica is left: every key is lost."}
              last_write: {type: string, format: date-time, description: Writes after this may be lost.}
        ban:
          type: array
          items:
            type: object
            properties: {node: {type: string}, address: {type: string}}
