NFPM := go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.47.0
ARCHES ?= amd64 arm64

# The last tag vX.Y.Z, with the commits since. Without one, 0.0.0 and the count of commits, so that a later build upgrades.
ifndef VERSION
VERSION := $(shell (git describe --tags --match 'v[0-9]*' || echo 0.0.0-$$(git rev-list --count HEAD || echo 0)) 2>/dev/null | \
	sed -E 's/^v//; s/-([0-9]+)(-g[0-9a-f]+)?$$/+git\1/; s/-/~/g')
endif

.PHONY: package test-package soak

package:
	rm -rf dist
	mkdir -p dist/completion
	set -e; for shell in bash zsh fish; do \
		CGO_ENABLED=0 go run -trimpath ./cmd/pbxmate completion $$shell > dist/completion/$$shell; \
	done
	set -e; for arch in $(ARCHES); do \
		CGO_ENABLED=0 GOOS=linux GOARCH=$$arch go build -trimpath -ldflags '-s -w -X pbxmate/agent.version=$(VERSION)' \
			-o dist/pbxmate_linux_$$arch ./cmd/pbxmate; \
		ARCH=$$arch VERSION='$(VERSION)' $(NFPM) package --config packaging/nfpm.yaml --packager deb \
			--target 'dist/pbxmate_$(VERSION)_'$$arch.deb; \
	done

# As root: installs the package in a clean Debian root, and runs it there under systemd. DEBIAN_ROOT names one to copy.
test-package: package
	test/packaging/install-tools
	go test -tags debian -count 1 -timeout 30m -v ./test/packaging

# As root, with FreeSWITCH. It runs in a network namespace of its own.
SOAK ?= 30m
soak: deps
	go vet ./bench/soak ./cmd/pbxmate
	unshare --net go test ./bench/soak -run '^$$' -bench Soak -benchtime 1x -timeout 0 -v -soak $(SOAK)
