#!/bin/sh
# Builds the last release into dist.release/, where the tests compare today's build with it.
set -eu
cd "$(dirname "$0")/.."
commit=afb8c67
[ "$(cat dist.release/commit 2>/dev/null)" != $commit ] || exit 0
git cat-file -e $commit 2>/dev/null || {
  echo "Commit $commit is not in this clone. Run: git fetch --unshallow" >&2
  exit 1
}
source=$(mktemp -d)
trap 'rm -rf "$source"' EXIT
git archive $commit | tar -x -C "$source"
(cd "$source" && npm_config_prefer_offline=true npm run --silent build)
echo $commit >"$source/dist/commit"
rm -rf dist.release
mv "$source/dist" dist.release
