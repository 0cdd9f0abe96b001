version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, gocritic, misspell, nolintlint, unconvert, unparam, usestdlibvars]
  settings:
    errcheck:
      # Printing to a terminal, and closing what was only read, fail in no way worth handling.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    misspell:
      ignore-rules: [supress] # as in FusionPBX's column supress_cng
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
