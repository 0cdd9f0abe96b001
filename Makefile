# Checkouts in different folders then share the build cache.
export GOFLAGS += -trimpath

LINT_VERSION := 2.15.0
GOLANGCI_LINT = $(if $(filter $(LINT_VERSION),$(shell golangci-lint version --short 2>/dev/null)),golangci-lint,\
	go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION))

.PHONY: build deps test lint bench

build:
	CGO_ENABLED=0 go build -o bin/pbxmate ./cmd/pbxmate

deps:
	@test/install-peers

# SEED=0 gives the property tests a new seed each time.
SEED ?= 1
test: deps
	go build -buildvcs=false -o bin/pbxmate ./cmd/pbxmate
	RAPID_SEED=$(SEED) go test -p 4 -timeout 10m ./...
	@command -v "$${FREESWITCH_BIN:-freeswitch}" >/dev/null || \
		echo "No FreeSWITCH was found, so the live FreeSWITCH tests were SKIPPED. Set FREESWITCH_BIN to run them."

lint:
	go build ./...
	go vet ./...
	$(GOLANGCI_LINT) run ./...

# BENCH narrows the run, as in `make bench BENCH=Call/pbxmate`.
BENCH ?= .
bench: deps
	go test -p 1 ./bench/call ./bench/register -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 1h -v

-include packaging/package.mk
