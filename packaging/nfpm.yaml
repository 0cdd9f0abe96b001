# `make package` runs this from the root of the repository, with ARCH and VERSION set.
name: pbxmate
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: comm
priority: optional
maintainer: pbxmate maintainers <pbxmate@localhost>
description: |-
  SIP trunks, call features and failover for a PBX
  A daemon that runs beside FreeSWITCH, FusionPBX or Kamailio. It registers and
  authenticates SIP trunks, adds parking, record masking and caller ID on
  transfer, and moves live calls to a second node when the first one fails.
depends: [init-system-helpers (>= 1.52)]
recommends: [ca-certificates]
deb:
  predepends: [passwd]
umask: 0o022
scripts:
  preinstall: packaging/deb/preinst
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm
contents:
  - {src: "dist/pbxmate_linux_${ARCH}", dst: /usr/bin/pbxmate, expand: true}
  - {src: systemd/*.service, dst: /lib/systemd/system/}
  # Setgid, so that the service can read the files that root adds.
  - {dst: /etc/pbxmate, type: dir, file_info: {mode: 0o2750, group: pbxmate}}
  - {src: packaging/pbxmate.toml, dst: /etc/pbxmate/pbxmate.toml, type: config, file_info: {mode: 0o640, group: pbxmate}}
  - {src: dist/completion/bash, dst: /usr/share/bash-completion/completions/pbxmate}
  - {src: dist/completion/zsh, dst: /usr/share/zsh/vendor-completions/_pbxmate}
  - {src: dist/completion/fish, dst: /usr/share/fish/vendor_completions.d/pbxmate.fish}
  - {src: docs, dst: /usr/share/doc/pbxmate/docs, type: tree}
  # The manual links to these.
  - {src: agent/api/openapi.json, dst: /usr/share/doc/pbxmate/agent/api/openapi.json}
  - {src: packaging/fail2ban, dst: /usr/share/doc/pbxmate/fail2ban, type: tree}
  - {src: packaging/ansible, dst: /usr/share/doc/pbxmate/packaging/ansible, type: tree}
