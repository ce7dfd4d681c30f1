#!/bin/sh
# Installs the npm packages that building and testing need, if they are missing or the lockfile has changed.
set -eu
cd "$(dirname "$0")/.."
stamp=node_modules/.installed-lockfile
# Packages without a stamp were installed by hand, or by the npm install that is running this script.
if [ -x node_modules/.bin/esbuild ] && { [ ! -f $stamp ] || cmp -s package-lock.json $stamp; }; then
  exit 0
fi
# Under `npm install -g`, npm's settings would send this install to the global folder too.
unset npm_config_global npm_config_prefix npm_config_location npm_config_dry_run npm_config_json
npm ci --include=dev --ignore-scripts --no-audit --no-fund --global=false >&2
cp package-lock.json $stamp
