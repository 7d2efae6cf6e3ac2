#!/usr/bin/env bash
# Tries the installer and the unit under a real systemd: install an old release, start it, upgrade
# to this checkout, hang and kill the loop, stop, run a second turbine, and roll back.
#
#     sudo tests/deploy/under_systemd.sh [OLD_COMMIT]
#
# systemd boots in namespaces of its own, on a throw-away overlay of this computer's root and with
# loopback as its only network, so nothing here changes. It takes a few minutes, and needs Debian's
# systemd, python3-venv, iproute2 and curl, a package index, and `make install` for the PLC.
set -euo pipefail
umask 022

checkout=$(realpath "$(dirname "$0")/../..")
old=${1:-cbdce44}
export PYTHON=/usr/bin/python3

# Runs as the first process of the new namespaces, and becomes their systemd.
boot() {
    local root=$scratch/layer/root units name
    mount -t tmpfs tmpfs "$scratch/layer"
    mkdir "$scratch"/layer/{upper,work,root}
    mount -t overlay overlay "$root" \
        -o "lowerdir=/,upperdir=$scratch/layer/upper,workdir=$scratch/layer/work"
    for name in dev run etc/systemd/system; do mount -t tmpfs -o mode=755 tmpfs "$root/$name"; done
    for name in null zero full random urandom tty; do cp -a "/dev/$name" "$root/dev/"; done
    ln -s /proc/self/fd "$root/dev/fd"
    for name in "$scratch/packs" "$checkout"; do
        mkdir -p "$root$name"
        mount --bind -o ro "$name" "$root$name"
    done
    mount -t proc proc "$root/proc"
    mount --bind -o ro "$root/proc/sys" "$root/proc/sys"
    mount -t sysfs -o ro sysfs "$root/sys"
    mount -t cgroup2 cgroup2 "$root/sys/fs/cgroup"
    ip link set lo up

    # None of this computer's units is loaded: only the journal, and empty targets.
    units=$root/etc/systemd/system
    cp /lib/systemd/system/systemd-journald.{service,socket} "$units"
    for name in sysinit basic network-online multi-user; do
        printf '[Unit]\nWants=systemd-journald.service\n' >"$units/$name.target"
    done
    cd "$root"
    pivot_root . mnt
    umount --lazy /mnt
    exec env -i container=other SYSTEMD_UNIT_PATH=/etc/systemd/system SYSTEMD_GENERATOR_PATH=/none \
        setpriv --bounding-set=-sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog \
        /lib/systemd/systemd --unit=multi-user.target
}

inside() {
    nsenter --target "$init" --mount --pid --net --uts --ipc --cgroup \
        env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin PYTHON=$PYTHON "$@"
}

clean_up() {
    if [[ $? != 0 && ${init:-} ]]; then inside journalctl -u windobs -n 40 --no-pager || true; fi
    [[ ! ${init:-} ]] || kill -KILL "$init" # Its whole namespace ends with it.
    wait
    [[ ! -d ${cgroup:-} ]] || find "$cgroup" -depth -type d -delete
    rm -rf "$scratch"
}

# Usage: expect WHAT SECONDS COMMAND...
expect() {
    local began=$SECONDS
    until "${@:3}" &>/dev/null; do
        ((SECONDS - began < $2)) || { echo "FAILED: $1" >&2; exit 1; }
        sleep 0.2
    done
    echo "ok after $((SECONDS - began)) s: $1"
}

show() { inside systemctl show windobs --value --property "$1"; }
has() { [[ $(show "$1") == "$2" ]]; }
serves() { [[ $(inside curl --silent http://127.0.0.1:8080/status.json) == *"$1"* ]]; }
logged() { [[ $(inside journalctl -u windobs --no-pager) == *"$1"* ]]; }
good() { has ActiveState active && serves '"quality": "good"'; }
knows_shear() { serves shear_vertical; }
is_old() { good && ! knows_shear; }

if [[ $old == --boot ]]; then scratch=$2 && boot; fi
[[ $EUID == 0 ]] || { echo "under_systemd.sh: run as root" >&2; exit 2; }
scratch=$(mktemp -d)
trap clean_up EXIT
source=$scratch/packs/source
mkdir -p "$scratch/layer" "$source"
git -C "$checkout" archive "$old" | tar -x -C "$source"
"$source/deploy/install.sh" pack "$scratch/packs/old" >/dev/null
"$checkout/deploy/install.sh" pack "$scratch/packs/new" >/dev/null

cgroup=$(findmnt -nfo TARGET -t cgroup2)$(sed -n 's/^0:://p' /proc/self/cgroup)/windobs-trial-$$
mkdir "$cgroup"
(
    echo "$BASHPID" >"$cgroup/cgroup.procs"
    exec unshare --pid --mount --net --uts --ipc --cgroup --kill-child \
        "$checkout/tests/deploy/under_systemd.sh" --boot "$scratch"
) &
expect "the namespaces exist" 10 pgrep --parent $!
init=$(pgrep --parent $!)
expect "systemd is the first process" 30 grep -qx systemd "/proc/$init/comm"
expect "systemd has booted" 30 inside systemctl is-active multi-user.target

config=/etc/windobs/windobs.toml
inside "$scratch/packs/old/install.sh" >/dev/null
# The old release's PLC, whose signals both releases know.
inside env PYTHONPATH="$source/runtime:$source/design:$source/files:$source/hil" \
    "$checkout/.venv/bin/python" -m windobs plc nrel5mw_turb18 --start 30 --loop -o /run/plc.toml &>/dev/null &
expect "the PLC runs" 120 inside test -s /run/plc.toml
# The PLC's own tables, and the shipped example's from [loop] on.
inside sh -c "{ sed '/^\[\(loop\|publish\)/,\$d' /run/plc.toml; sed -n '/^\[loop\]/,\$p' $config; } \
    >/run/both && cp /run/both $config"
inside systemctl enable --now --quiet windobs
expect "$old starts, and is good" 60 is_old

inside "$scratch/packs/new/install.sh" >/dev/null
expect "the upgrade is good with the old configuration" 60 good
expect "it is the new release" 5 knows_shear
expect "systemctl shows the quality" 30 has StatusText good
expect "it runs as windobs" 1 inside pgrep --uid windobs --full windobs.publish.process
expect "it records" 30 inside sh -c 'ls /var/lib/windobs/recordings/*'
echo "scheduling of the loop: $(inside chrt -p "$(show MainPID)" | sed 's/.*: //' | xargs)"

restarts=$(show NRestarts)
inside kill -STOP "$(show MainPID)"
expect "a hung loop turns bad" 3 serves loop_silent
expect "the watchdog fires" 10 logged "Watchdog timeout"
expect "systemd restarts it" 30 has NRestarts $((restarts + 1))
expect "it is good again" 60 good

inside kill -KILL "$(show MainPID)"
expect "a killed loop is restarted" 15 has NRestarts $((restarts + 2))
expect "it is good again" 60 good

inside pkill -KILL --parent "$(show MainPID)"
expect "killed servers are restarted" 15 logged "restarting the publisher process"
expect "they are good again" 60 good
expect "the loop went on" 1 has NRestarts $((restarts + 2))

inside systemctl stop windobs
expect "a stop is clean" 1 has Result success
echo "in the state folder: $(inside ls /var/lib/windobs | xargs)"
inside systemctl start windobs

inside "$scratch/packs/new/install.sh" add WTG07 >/dev/null
second=/etc/windobs/WTG07.toml
inside sh -c "{ grep ^turbine_id $second; sed '/^\[loop\]/,\$d' $config; sed -n '/^\[loop\]/,\$p' $second; } \
    >/run/both && cp /run/both $second"
inside systemctl enable --now --quiet windobs@WTG07
expect "a second turbine is good" 60 inside sh -c \
    "curl --silent http://127.0.0.1:8081/metrics | grep -F 'windobs_quality{turbine_id=\"WTG07\"} 0'"
expect "it records in its own folder" 30 inside sh -c 'ls /var/lib/windobs/WTG07/recordings/*'
expect "the first is good beside it" 60 good
inside systemctl disable --now --quiet windobs@WTG07

inside "$scratch/packs/new/install.sh" rollback >/dev/null
expect "the rollback is good" 60 is_old
echo "passed under $(inside systemctl --version | sed -n 1p)"
