#!/bin/sh
# Installs the npm packages that building and testing need, if they are missing or older than the lockfile.
set -eu
cd "$(dirname "$0")/.."
if [ -x node_modules/.bin/esbuild ] && [ -z "$(find package-lock.json -newer node_modules/.package-lock.json 2>&1)" ]; then
  exit 0
fi
# Under `npm install -g`, npm's settings would send this install to the global folder too.
unset npm_config_global npm_config_prefix npm_config_location npm_config_dry_run npm_config_json
npm ci --include=dev --ignore-scripts --no-audit --no-fund --global=false >&2
