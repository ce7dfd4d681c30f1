// The POSIX sh that runs on a host before hawser is there.
import { quote } from '../../src/text/quote';

export interface RelayOrders {
  /** The name of a socket on which the relay is to run starters. */
  socket: string;
  mayStart: boolean;
}

/** Reports `start NODE? PLATFORM...` if something is missing, and otherwise goes straight on to the relay. */
export function probeScript(mark: string, bundleId: string, { socket, mayStart }: RelayOrders): string {
  return `
tell() { printf '\\n%s %s\\n' ${mark} "$(printf %s "$*" | tr '\\n' ' ')"; }
case $XDG_STATE_HOME in /*) root=$XDG_STATE_HOME/hawser ;; *) root=$HOME/.local/state/hawser ;; esac
bundle=$root/bundles/${bundleId}
system=$(uname -sm)
supplied=$root/node-$(printf %s "$system" | tr ' ' -)
relay() {
  options=$NODE_OPTIONS
  unset NODE_OPTIONS
  exec "$node" "$bundle/relay.cjs" ${mark} ${mayStart ? 'start' : 'find'} ${socket} "$(ulimit -S -n)" "$options"
}
[ -f "$bundle/relay.cjs" ] && [ -f "$bundle/supervisor.cjs" ] || rm -f "$bundle/manifest.json"
usable() {
  [ -x "$1" ] || return
  case $("$1" -v 2>/dev/null </dev/null) in v[2-9][0-9].* | v[1-9][0-9][0-9].*) node=$1 ;; *) false ;; esac
}
last_path() { grep '^/' | tail -n 1; }
find_node() {
  for candidate in "$(command -v node)" "$supplied" "\${NVM_DIR:-$HOME/.nvm}"/versions/node/*/bin/node \\
    "$HOME"/.local/share/fnm/node-versions/*/installation/bin/node "$HOME"/.volta/tools/image/node/*/bin/node \\
    "$HOME"/.asdf/installs/nodejs/*/bin/node "$HOME"/.local/share/mise/installs/node/*/bin/node; do
    usable "$candidate" && return
  done
  ask="sh -c 'echo; command -v node'"
  usable "$(echo "$ask" | "$SHELL" -l 2>/dev/null | last_path)" ||
    usable "$("$SHELL" -i -c "$ask" 2>/dev/null </dev/null | last_path)"
}
node=
find_node
[ -z "$node" ] || [ ! -f "$bundle/manifest.json" ] || relay
case $(ldd --version 2>&1) in *musl*) libc=musl ;; *) libc=usual ;; esac
tell missing "$([ -n "$node" ] && echo bundle || echo node)" "$libc" "$system"`;
}

/** Any failure ends the shell, so that the rest of an upload can never be read as commands. */
export function bundleScript(mark: string, installer: string, id: string, bytes: number, digest: string): string {
  return `NODE_OPTIONS= "$node" -e ${quote(installer)} ${mark} ${id} ${bytes} ${digest} || exit 1`;
}

/** Takes a gzipped Node. It checks its own digest, which also shows that it runs there. */
export function nodeScript(bytes: number, digest: string): string {
  const check = `process.exit(require("crypto").createHash("sha256").update(require("fs").readFileSync(process.execPath)).digest("hex")==="${digest}"?0:3)`;
  return `
draft=$supplied.$$
give_up() { rm -f "$draft"; tell failed "$*"; exit 1; }
trap 'rm -f "$draft"' EXIT
problem=$({ (umask 077 && mkdir -p "$root" && echo 'exit 0' >"$draft" && chmod 700 "$draft"); } 2>&1) ||
  give_up "cannot write to $root: $problem; free some space there, or set XDG_STATE_HOME"
"$draft" 2>/dev/null || give_up "$root is mounted noexec; set XDG_STATE_HOME on the host to a directory that is not"
tell go
problem=$({ head -c ${bytes} | gzip -dc >"$draft"; } 2>&1) ||
  give_up "cannot write Node to $root: $problem; free some space there, or set XDG_STATE_HOME"
if problem=$(NODE_OPTIONS= "$draft" -e ${quote(check)} 2>&1 </dev/null) && mv -f "$draft" "$supplied"; then
  node=$supplied
  tell installed
else
  rm -f "$draft"
  tell unusable "$(printf %s "$problem" | head -n 1)"
fi`;
}
