version: v2
modules:
  - path: .
    includes: [internal/wire]
