#!/usr/bin/env bash
# Installs, upgrades and rolls back the windobs service. docs/deployment.md is the guide.
set -euo pipefail
umask 022

# A turbine's name is also that of its file, its folder and its unit.
NAME='^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$'

usage() {
    cat <<'END'
usage: install.sh [--wheels FOLDER] [--root FOLDER]   install, or upgrade
       install.sh rollback [--root FOLDER]            return to the release before
       install.sh add NAME [--root FOLDER]            configure one of several turbines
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
    action=install root='' wheels='' pack='' name=''
    [[ ! -d $here/wheels ]] || wheels=$here/wheels
    while (($#)); do
        case $1 in
            rollback) action=rollback; shift; continue ;;
            -h | --help) usage; exit ;;
            add) [[ ${2:-} ]] || fail "add needs the turbine's name" ;;
            pack | --wheels | --root) [[ ${2:-} ]] || fail "$1 needs a folder" ;;
            *) usage >&2; fail "unknown argument '$1'" ;;
        esac
        case $1 in
            add) action=add name=$2 ;;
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
    cp "$here/windobs.rules.yml" "$release/"
    local unit
    for unit in windobs.service windobs@.service; do
        sed -E "/^ExecStart=/s#([= ])/#\1$root/#g" "$here/$unit" >"$release/$unit"
    done
}

is_running() {
    [[ $systemctl && $("$systemctl" is-active "$1" || true) =~ ^(active|activating)$ ]]
}

# Lists each turbine whose own unit is running, or starts at boot. Other files may be turbine files.
turbines() {
    local file each
    for file in "$root"/etc/windobs/*.toml; do
        each=$(basename "$file" .toml)
        [[ $each =~ $NAME && $file != "$config" ]] || continue
        if is_running "windobs@$each" ||
            compgen -G "$root/etc/systemd/system/*.wants/windobs@$each.service" >/dev/null; then
            echo "$each"
        fi
    done
}

# Loads each configuration and its bundle as the service will, and fills the compile cache.
rehearse() {
    local each
    [[ ! -e $config ]] || rehearse_one "$1" "$config"
    for each in $(turbines); do rehearse_one "$1" "$root/etc/windobs/$each.toml"; done
}

rehearse_one() {
    echo "Checking $2 and compiling the observer"
    as_service_user env -C / CACHE_DIRECTORY="$cache" "$1/bin/python" - "$2" <<'END' ||
import sys

import windobs
from windobs.config import load_config  # The path that every release has.

try:
    windobs.Observer(load_config(sys.argv[1]).load_bundle())
except windobs.InputError as error:
    sys.exit(str(error))
END
        fail "that release cannot start with $2, so nothing was changed"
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
    cp "$1"/windobs*.service "$root/etc/systemd/system/"
    ln -sfn "$prefix/current/bin/windobs" "$root/usr/local/bin/windobs"
    [[ ! $systemctl ]] || "$systemctl" daemon-reload
}

# Makes a release current, and restarts the running services one by one. If one of them does not
# come up, undoes that.
switch_to() {
    local current previous unit running=() restarted=()
    current=$(readlink "$prefix/current" || true)
    previous=$(readlink "$prefix/previous" || true)
    for unit in windobs $(turbines | sed 's/^/windobs@/'); do
        if [[ $current ]] && is_running "$unit"; then running+=("$unit"); fi
    done
    activate "$1" "$current"
    for unit in "${running[@]}"; do
        restarted+=("$unit")
        "$systemctl" restart "$unit" && continue
        activate "$current" "$previous"
        "$systemctl" restart "${restarted[@]}" || true
        fail "$unit did not start, so the release before is back: see journalctl -u $unit"
    done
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

# Writes the example configuration with the turbine's name, and a folder and ports of its own.
do_add() {
    local file=$root/etc/windobs/$name.toml offset=1
    [[ $name =~ $NAME && $name != @(windobs|recordings) ]] ||
        fail "add: use up to 64 letters, digits, - and _ for the name, but not windobs or recordings"
    [[ -e $prefix/current/windobs@.service ]] || fail "install this release first"
    [[ ! -e $file ]] || fail "$file exists already"
    take_over
    # The example's ports are 4840, 5021 and 8080, which the service named windobs keeps.
    while grep -qswE "$((4840 + offset))|$((5021 + offset))|$((8080 + offset))" "$root"/etc/windobs/*.toml; do
        offset=$((offset + 1))
    done
    mkdir -p "$recordings/$name"
    [[ $root ]] || chown windobs:windobs "$recordings/$name"
    sed -E -e "s|^#turbine_id = \"WTG07\"|turbine_id = \"$name\"|" \
        -e "s|/var/lib/windobs/recordings|$recordings/$name/recordings|" \
        -e "s/:4840\"/:$((4840 + offset))\"/" \
        -e "s/^port = 5021/port = $((5021 + offset))/; s/^port = 8080/port = $((8080 + offset))/" \
        "$prefix/current/examples/modbus-tcp.toml" >"$file.new"
    mv "$file.new" "$file"
    cat <<END
Next: describe this turbine's PLC and bundle in $file, then
    runuser -u windobs -- windobs check $file
    systemctl enable --now windobs@$name
Its status page will be at http://127.0.0.1:$((8080 + offset))
END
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
    cp -r "$scratch/wheels" "$here"/{install.sh,windobs{,@}.service,windobs.rules.yml,examples} "$pack/"
    echo "Copy $pack to the PC, and run its install.sh there."
}

here=$(dirname "$(realpath "$0")")
checkout=$(dirname "$here")
python=${PYTHON:-python3}
parse "$@"
"do_$action"
