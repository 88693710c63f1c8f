# Read by packaging/build, in a directory that holds packaging/ and files/.
name: chordal
arch: ${ARCH}
version: ${VERSION}
section: database
maintainer: The Chordal project
homepage: https://github.com/chordal/chordal
description: |
  sharded, linearizable key-value store on a correct Chord ring
  Chordal serves the Redis protocol for strings, and HTTP, from any node.
depends: [passwd]
contents:
  - {src: files/chordal, dst: /usr/bin/chordal}
  - {src: packaging/chordal.service, dst: /usr/lib/systemd/system/chordal.service}
  - {src: packaging/chordal.default, dst: /etc/default/chordal, type: config|noreplace}
  - {src: files/docs, dst: /usr/share/doc/chordal, type: tree}
  - {src: files/completions/chordal.bash, dst: /usr/share/bash-completion/completions/chordal}
  - {src: files/completions/chordal.zsh, dst: /usr/share/zsh/vendor-completions/_chordal}
  - {src: files/completions/chordal.fish, dst: /usr/share/fish/vendor_completions.d/chordal.fish}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
