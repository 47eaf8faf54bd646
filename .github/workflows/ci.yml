name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: ["debian:12", "debian:13", "ubuntu:24.04"]
    runs-on: ubuntu-latest
    container: ${{ matrix.system }}
    timeout-minutes: 30
    env:
      DEBIAN_FRONTEND: noninteractive
    steps:
      - name: Install git, which the checkout needs
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends ca-certificates git
          git config --system --add safe.directory '*'
      - uses: actions/checkout@v4
      - name: Demo, tests, lint, types and installs
        if: matrix.system == 'debian:12'
        run: bash .ci/run --no-chroot
      - name: Demo and tests
        if: matrix.system != 'debian:12'
        run: |
          bash .ci/apt-install
          ./gr-temquant demo
          ./gr-temquant test
