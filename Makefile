GOLANGCI_LINT := go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build deps test lint bench

build:
	CGO_ENABLED=0 go build -o bin/pbxmate ./cmd/pbxmate

deps:
	@test/install-peers

test: deps
	go test -timeout 12m ./...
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
