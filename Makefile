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

# These packages spend their time in other processes, which the race detector does not see. All others are unit tests.
PEER_TESTS := ./test/... ./bench/... ./cmd/pbxmate/internal/doctor/...
UNIT_TESTS = $(filter-out $(shell go list $(PEER_TESTS)),$(shell go list -e ./...))

FREESWITCH = $(shell command -v '$(or $(FREESWITCH_BIN),freeswitch)')
# The limit for each package of PEER_TESTS. Live calls take real time.
TEST_TIMEOUT ?= $(if $(FREESWITCH)$(FUSIONPBX_URL),60m,10m)

# SEED=0 gives the property tests a new seed each time.
SEED ?= 1

# The second group runs even when the first has failed, so that one run shows every failure.
test: deps
	go build -buildvcs=false -o bin/pbxmate ./cmd/pbxmate
	@export RAPID_SEED=$(SEED); status=0; \
	echo "Unit tests, under the race detector:"; \
	CGO_ENABLED=1 go test -race -timeout 10m $(UNIT_TESTS) || status=1; \
	echo "Tests with real peers:"; \
	go test -p 4 -timeout $(TEST_TIMEOUT) $(PEER_TESTS) || status=1; \
	[ "$$(id -u)" = 0 ] || \
		echo "This is not root, so the network namespace tests were SKIPPED. Run make test as root to include them."; \
	[ -n "$(FREESWITCH)" ] || \
		echo "No FreeSWITCH was found, so the live FreeSWITCH tests were SKIPPED. Set FREESWITCH_BIN to run them."; \
	[ -n "$$FUSIONPBX_URL" ] || \
		echo "No FusionPBX was named, so the live FusionPBX tests were SKIPPED. Set FUSIONPBX_URL to run them."; \
	exit $$status

lint:
	go build ./...
	go vet ./...
	$(GOLANGCI_LINT) run ./...

# BENCH narrows the run, as in `make bench BENCH=Call/pbxmate`. PBXMATE_BASELINE names another build to run beside this one.
BENCH ?= .
bench: deps
	go test -p 1 ./bench/call ./bench/register -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 1h -v

-include packaging/package.mk
