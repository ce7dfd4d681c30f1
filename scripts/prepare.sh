#!/bin/sh
# npm's prepare step: builds, and mends what npm does to a global install from a git URL.
set -eu
npm run --silent build

# npm prepares such an install with a second npm, which inherits --global and links the global folder to the
# temporary clone. The package would then be unpacked into the clone and deleted with it.
case $PWD in */git-clone*) ;; *) exit 0 ;; esac
[ -z "${_PACOTE_NO_PREPARE_:-}" ] || exit 0
installed=${npm_config_global_prefix:-}/lib/node_modules/hawser
if [ -L "$installed" ] && [ "$(cd "$installed" && pwd -P)" = "$(pwd -P)" ]; then
  rm "$installed"
  mkdir "$installed"
fi
