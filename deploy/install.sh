#!/usr/bin/env bash
# Installs, upgrades and rolls back the windobs service. docs/deployment.md is the guide.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
usage: install.sh [--wheels FOLDER] [--root FOLDER]   install, or upgrade
       install.sh rollback [--root FOLDER]            return to the release before
       install.sh pack FOLDER                         collect wheels for a PC without internet

  --wheels FOLDER  install from these wheels, with no network; the default inside a pack
  --root FOLDER    put everything under FOLDER, and leave users and systemd alone
  PYTHON           the interpreter, 3.11 or later (default: python3)
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

parse() {
    action=install root='' wheels='' pack=''
    [[ ! -d $here/wheels ]] || wheels=$here/wheels
    while (($#)); do
        case $1 in
            rollback) action=rollback; shift; continue ;;
            -h | --help) usage; exit ;;
            pack | --wheels | --root) [[ ${2:-} ]] || fail "$1 needs a folder" ;;
            *) usage >&2; fail "unknown argument '$1'" ;;
        esac
        case $1 in
            pack) action=pack pack=$(realpath -m -- "$2") ;;
            --wheels) wheels=$(realpath -m -- "$2") ;;
            --root) root=$(realpath -m -- "$2") ;;
        esac
        shift 2
    done
    [[ $root =~ ^[[:alnum:]/._+-]*$ ]] || fail "--root: systemd needs a path of plain characters"
    prefix=$root/opt/windobs
    config=$root/etc/windobs/windobs.toml
    cache=$root/var/cache/windobs
    recordings=$root/var/lib/windobs
    # Under --root there is no service manager, unless SYSTEMCTL names one.
    if [[ $root || ! -d /run/systemd/system ]]; then
        systemctl=${SYSTEMCTL:-}
    else
        systemctl=${SYSTEMCTL:-systemctl}
    fi
}

check_python() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "'$python' is not Python 3.11 or later: install one, or name it in PYTHON"
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail "'$python' cannot make a virtual environment: install python3-venv"
}

pip_in() {
    "$1/bin/python" -m pip "$2" --quiet --disable-pip-version-check "${@:3}"
}

as_service_user() {
    if [[ $root ]]; then "$@"; else runuser -u windobs -- "$@"; fi
}

# Holds a lock until we exit, so that two runs cannot remove each other's release.
take_over() {
    [[ $root || $EUID == 0 ]] || fail "run as root, or try it out with --root FOLDER"
    mkdir -p "$prefix/releases"
    exec 9<"$prefix"
    flock --nonblock 9 || fail "another installation is running"
    trap prune EXIT
}

# Removes all but the current and the previous release, and so also one that failed half-way.
prune() {
    local each
    for each in "$prefix"/releases/*; do
        [[ $each -ef $prefix/current || $each -ef $prefix/previous ]] || rm -rf -- "$each"
    done
}

# `windobs check` runs before the first start and outside the unit, so it too needs the folder for
# recordings and the serial ports.
prepare_system() {
    mkdir -p "$cache" "$recordings" "$root"/{etc/windobs,etc/systemd/system,usr/local/bin}
    [[ -e $config ]] || cp "$here/examples/modbus-tcp.toml" "$config"
    [[ ! $root ]] || return 0
    getent group dialout >/dev/null || groupadd --system dialout
    getent passwd windobs >/dev/null || useradd --system --user-group --no-create-home \
        --groups dialout --home-dir "$recordings" --shell /usr/sbin/nologin windobs
    chown windobs:windobs "$cache" "$recordings"
}

build_release() {
    release=$(mktemp -d "$prefix/releases/$(date -u +%Y%m%d-%H%M%S)-XXXX")
    chmod 755 "$release"
    echo "Installing into $release"
    "$python" -m venv "$release"
    if [[ $wheels ]]; then
        pip_in "$release" install --no-index --find-links "$wheels" windobs ||
            fail "$wheels lacks a wheel for this PC: pack with the same Python and processor type"
    else
        pip_in "$release" install "$checkout" || fail "pip failed; without internet, use a pack"
    fi
    cp -r "$here/examples" "$release/"
    sed -E "/^ExecStart=/s#([= ])/#\1$root/#g" "$here/windobs.service" >"$release/windobs.service"
}

# Loads the configuration and its bundle as the service will, and fills the compile cache.
rehearse() {
    echo "Checking $config and compiling the observer"
    as_service_user env -C / CACHE_DIRECTORY="$cache" "$1/bin/python" - "$config" <<'END' ||
import sys

import windobs
from windobs.config import load_config  # The path that every release has.

try:
    windobs.Observer(load_config(sys.argv[1]).load_bundle())
except windobs.InputError as error:
    sys.exit(str(error))
END
        fail "that release cannot start with $config, so nothing was changed"
}

point() {
    if [[ $2 ]]; then
        ln -sfn "$2" "$prefix/$1.new" && mv -T "$prefix/$1.new" "$prefix/$1"
    else
        rm -f "$prefix/$1"
    fi
}

activate() {
    point previous "$2"
    point current "$1"
    cp "$1/windobs.service" "$root/etc/systemd/system/"
    ln -sfn "$prefix/current/bin/windobs" "$root/usr/local/bin/windobs"
    [[ ! $systemctl ]] || "$systemctl" daemon-reload
}

# Makes a release current. If the service ran before and does not come up now, undoes that.
switch_to() {
    local current previous state=''
    current=$(readlink "$prefix/current" || true)
    previous=$(readlink "$prefix/previous" || true)
    [[ ! $systemctl || ! $current ]] || state=$("$systemctl" is-active windobs || true)
    activate "$1" "$current"
    if [[ $state == active || $state == activating ]] && ! "$systemctl" restart windobs; then
        activate "$current" "$previous"
        "$systemctl" restart windobs || true
        fail "the service did not start, so the release before is back: see journalctl -u windobs"
    fi
    echo "Now current: $("$1/bin/windobs" --version)"
    [[ $current ]] || cat <<END
Next: edit $config (examples: $prefix/current/examples), then
    runuser -u windobs -- windobs check $config
    systemctl enable --now windobs
END
}

do_install() {
    check_python
    if [[ $wheels ]]; then
        [[ -d $wheels && $(find "$wheels/" -maxdepth 1 -name 'windobs-*.whl') ]] ||
            fail "$wheels holds no windobs wheel: make one with 'install.sh pack'"
    else
        [[ -f $checkout/pyproject.toml ]] || fail "run this from a checkout, or give --wheels"
    fi
    [[ $root || ! $("$python" -c 'import sys; print(sys.base_prefix)') =~ ^/(home|root)/ ]] ||
        fail "the service cannot see a Python in a home folder: set PYTHON=/usr/bin/python3"
    take_over
    prepare_system
    build_release
    rehearse "$release"
    switch_to "$release"
}

do_rollback() {
    [[ -d $prefix/previous ]] || fail "$prefix has no release before the current one"
    take_over
    release=$(readlink "$prefix/previous")
    rehearse "$release"
    switch_to "$release"
}

do_pack() {
    check_python
    [[ -f $checkout/pyproject.toml ]] || fail "run this from a checkout"
    [[ ! -e $pack || ! $(ls -A "$pack") ]] || fail "$pack is not empty"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    "$python" -m venv "$scratch/venv"
    pip_in "$scratch/venv" wheel --wheel-dir "$scratch/wheels" "$checkout" || fail "pip failed"
    mkdir -p "$pack"
    cp -r "$scratch/wheels" "$here"/{install.sh,windobs.service,examples} "$pack/"
    echo "Copy $pack to the PC, and run its install.sh there."
}

here=$(dirname "$(realpath "$0")")
checkout=$(dirname "$here")
python=${PYTHON:-python3}
parse "$@"
"do_$action"
