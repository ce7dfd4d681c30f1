#!/bin/sh
# Builds hawser from this checkout and installs it for one user. Running it again upgrades; sessions go on.
set -eu

usage='Usage: install.sh [--prefix DIR] [--uninstall]    (DIR is ~/.local by default)'
prefix=$HOME/.local
action=install
while [ $# -gt 0 ]; do
  case $1 in
    --prefix) prefix=${2:-} && shift ;;
    --prefix=*) prefix=${1#*=} ;;
    --uninstall) action=uninstall ;;
    -h | --help) echo "$usage" && exit 0 ;;
    *) prefix= ;;
  esac
  [ -n "$prefix" ] || { echo "$usage" >&2 && exit 2; }
  shift
done

fail() {
  printf 'install.sh: %s\n' "$1" >&2
  exit 1
}

case $prefix in
  /*) ;;
  \~/*) prefix=$HOME/${prefix#*/} ;;
  *) prefix=$PWD/$prefix ;;
esac
home=$prefix/lib/hawser
command=$prefix/bin/hawser
manual=$prefix/share/man/man1/hawser.1
link=../lib/hawser/hawser.cjs

if [ "$action" = uninstall ]; then
  [ "$(readlink "$command" 2>/dev/null)" != "$link" ] || rm -f "$command"
  rm -rf "$home" "$manual"
  printf 'Removed hawser from %s. Running sessions, config and state are left as they are.\n' "$prefix"
  exit 0
fi

case $(node -v 2>/dev/null) in
  v[2-9][0-9].* | v[1-9][0-9][0-9].*) ;;
  *) fail 'Node 20 or later must be on PATH' ;;
esac
if [ -e "$command" ] && [ "$(readlink "$command")" != "$link" ]; then
  fail "$command was not installed by this script; remove it, or choose another --prefix"
fi
mkdir -p "$prefix/bin" "$prefix/lib" "${manual%/*}" || fail "cannot write to $prefix; choose another --prefix"

source=$(dirname "$0")
sh "$source/scripts/dependencies.sh" || fail 'npm could not install the packages that the build needs'
node "$source/scripts/build.mjs" "$home"
ln -sf "$link" "$command"
cp "$home/hawser.1" "$manual"

printf 'Installed hawser %s as %s\n' "$("$command" --version)" "$command"
case :$PATH: in
  *:"$prefix/bin":*) ;;
  *) printf 'Add %s to your PATH to run it by name.\n' "$prefix/bin" ;;
esac
