#!/bin/sh
# Installs the system programs that the tests or the benchmark need. Where it may not, it says what to install.
# Usage: system-packages.sh test|arm64|bench
set -eu
PATH=$PATH:/usr/sbin:/sbin

# PROGRAM:DEBIAN_PACKAGE
needs='sshd:openssh-server ssh:openssh-client tmux:tmux ps:procps'
case $1 in
  test)
    needs="$needs vim:vim nvim:neovim less:less git:git curl:curl python3:python3 zsh:zsh fish:fish tcsh:tcsh dash:dash dropbear:dropbear-bin rsync:rsync tic:ncurses-bin"
    [ "$(uname)" != Linux ] || needs="$needs ip:iproute2 unshare:util-linux pam_oath.so:libpam-oath libnss_wrapper.so:libnss-wrapper openssl:openssl Xvfb:xvfb xclip:xclip sudo:sudo"
    ;;
  arm64) needs="$needs qemu-aarch64:qemu-user /usr/aarch64-linux-gnu/lib/libstdc++.so.6:libstdc++6-arm64-cross" ;;
  bench)
    needs="$needs vim:vim zsh:zsh fish:fish zsh-autosuggestions.zsh:zsh-autosuggestions zsh-syntax-highlighting.zsh:zsh-syntax-highlighting"
    needs="$needs mosh-server:mosh rsync:rsync python3:python3 ip:iproute2 unshare:util-linux"
    ;;
esac

present() {
  case $1 in
    /*) [ -e "$1" ] ;;
    *.so) [ -n "$(find /lib/ /usr/lib/ /usr/lib64/ -maxdepth 3 -name "$1" 2>/dev/null)" ] ;;
    *.zsh) [ -f "/usr/share/${1%.zsh}/$1" ] ;;
    *) command -v "$1" >/dev/null ;;
  esac
}

missing=
for need in $needs; do
  present "${need%:*}" || missing="$missing ${need#*:}"
done
[ -n "$missing" ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || sudo='sudo -n'
if command -v apt-get >/dev/null && $sudo true 2>/dev/null; then
  echo "Installing:$missing" >&2
  $sudo apt-get update -qq
  # shellcheck disable=SC2086
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
  exit 0
fi
echo "These packages are missing:$missing" >&2
echo "On Debian or Ubuntu, run: sudo apt-get install$missing" >&2
echo "Elsewhere, install the packages of the same or similar names." >&2
exit 1
