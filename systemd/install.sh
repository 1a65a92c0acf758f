#!/bin/bash
# Installs, upgrades or removes uav-companion on Raspberry Pi OS (64-bit). See docs/install.md.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo systemd/install.sh [OPTION]...

Installs uav-companion as a service. Run it again to upgrade: config, keys and data stay as they are.

  --url URL         the autopilot's address, for a new config (default: the GPIO serial port)
  --mavlink-router  add an endpoint to mavlink-router; a new config uses it
  --no-broker       leave Mosquitto alone: you have a broker of your own
  --access-point    make the Wi-Fi that nodes join. A new one takes these:
    --country CODE    two letters, such as DE; asked for if it is left out
    --channel N       1 to 13 (default: 6)
    --ssid NAME       (default: uav-companion)
    --interface NAME  (default: wlan0)
  --node FOLDER     make this Pi a ground node, from a folder that `companion provision` wrote
  --take-wifi       go on even if that ends a Wi-Fi connection
  --wheels FOLDER   install with no internet, from what systemd/wheels.sh gathered
  --uninstall       remove the program and its service; keep config, keys and data
  --purge           also remove config, keys, passwords and the user; collected data still stays
  --root FOLDER     work under FOLDER, to try it out: no system package is installed, no service is started

Example: sudo systemd/install.sh --url /dev/ttyACM0 --access-point --country DE
END
}

readonly NAME=uav-companion
readonly ETC=/etc/$NAME STATE=/var/lib/$NAME VENV=/opt/$NAME BUILDS=/opt/$NAME.builds
readonly UNITS=/etc/systemd/system LAUNCHER=/usr/local/bin/companion
readonly USB_RULES=/etc/udev/rules.d/70-$NAME.rules RFKILL_RULES=/etc/udev/rules.d/70-$NAME-rfkill.rules
readonly BROKER=/etc/mosquitto/$NAME BROKER_LINK=/etc/mosquitto/conf.d/$NAME.conf
readonly ENDPOINT=/etc/mavlink-router/config.d/$NAME.conf SNIFFER=/etc/mavlink-router/config.d/$NAME-sniffer.conf
HERE=$(dirname "$(readlink -f "$0")")
readonly HERE PYTHON=${PYTHON:-/usr/bin/python3}

action=install root='' url='' wheels='' router=false broker=true broker_changed=false build=''
access_point=false country='' channel='' ssid='' interface='' node='' take_wifi=false

# shellcheck source=systemd/network.sh
. "$HERE/network.sh"

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

read_options() {
    while (($#)); do
        case $1 in
        --url=* | --wheels=* | --root=* | --country=* | --channel=* | --ssid=* | --interface=* | --node=*)
            set -- "${1%%=*}" "${1#*=}" "${@:2}"
            continue
            ;;
        --url | --wheels | --root | --country | --channel | --ssid | --interface | --node)
            [[ -n ${2:-} && $2 != --* ]] || fail "$1 needs a value; see --help"
            printf -v "${1#--}" %s "$2"
            shift
            ;;
        --mavlink-router) router=true ;;
        --no-broker) broker=false ;;
        --access-point) access_point=true ;;
        --take-wifi) take_wifi=true ;;
        --uninstall | --purge) action=${1#--} ;;
        -h | --help) usage && exit ;;
        *) fail "unknown option $1; see --help" ;;
        esac
        shift
    done
    [[ -z $wheels || -d $wheels ]] || fail "--wheels: $wheels is not a folder; make one with systemd/wheels.sh"
    $access_point || [[ -z $country$channel$ssid$interface ]] ||
        fail "--country, --channel, --ssid and --interface need --access-point"
    [[ -z $node || -f $node/node.json ]] || fail "--node: $node has no node.json; write it with: companion provision --kind pi"
    [[ -z $root || -d $root ]] || fail "--root: $root is not a folder; create it first"
    [[ -z $root ]] || root=$(readlink -f "$root")
    root=${root%/}
}

# Services and system packages are touched only on the running system.
live() {
    if [[ -z $root ]]; then "$@"; else echo "Skipped under --root: $*"; fi
}

# The id of a user or group of the target system: id_of passwd|group NAME
id_of() {
    [[ ! -f $root/etc/$1 ]] || awk -F: -v name="$2" '$1 == name { print $3 }' "$root/etc/$1"
}

check_system() {
    [[ $(getconf LONG_BIT) == 64 ]] || fail "this system is 32-bit; write Raspberry Pi OS (64-bit) to the card"
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$PYTHON is not Python 3.11 or later; use Raspberry Pi OS Bookworm or later"
    [[ -L $root$VENV || ! -e $root$VENV ]] ||
        fail "$root$VENV was not made by this installer; move it away (keep the checkout elsewhere)"
    [[ ! -e $root$LAUNCHER && ! -L $root$LAUNCHER ]] || owns_launcher ||
        fail "$root$LAUNCHER is another program or an install by hand; remove or rename it"
    if $broker && [[ ! -L $root$BROKER_LINK ]]; then
        local settings='listener|port|password_file|acl_file|allow_anonymous|per_listener_settings' theirs
        theirs=$(grep -lsE "^\s*($settings)\s" "$root"/etc/mosquitto/{mosquitto.conf,conf.d/*.conf} || true)
        [[ -z $theirs ]] || fail "Mosquitto is already set up in $theirs; remove that, or pass --no-broker"
    fi
}

owns_launcher() {
    [[ $(readlink "$root$LAUNCHER") == "$VENV/bin/companion" ]]
}

install_packages() {
    local missing=()
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    ! $broker || command -v mosquitto_passwd >/dev/null || missing+=(mosquitto)
    [[ -n $root ]] || ! $access_point || command -v dnsmasq >/dev/null || missing+=(dnsmasq-base)
    [[ -n $root || -z $node ]] || command -v rfkill >/dev/null || missing+=(rfkill)
    ((${#missing[@]})) || return 0
    [[ -z $root ]] || fail "--root installs no system package; first run: apt-get install ${missing[*]}"
    { apt-get update -q && DEBIAN_FRONTEND=noninteractive apt-get install -qy "${missing[@]}"; } ||
        fail "could not install ${missing[*]}; connect to the internet and run this again"
}

# Each version is built beside the running one, which a failure or a power cut therefore leaves whole.
build_environment() {
    local source=() program=$HERE/.. extras=()
    if [[ -n $wheels ]]; then
        source=(--no-index --find-links "$wheels")
        program=$NAME
    fi
    if [[ -f $root$ETC/requirements.txt ]]; then
        extras=(--requirement "$root$ETC/requirements.txt")
    fi
    echo "Installing the Python packages; on a Pi this takes a few minutes."
    mkdir -p "$root$BUILDS"
    build=$(mktemp -d "$root$BUILDS/XXXXXX")
    chmod 755 "$build"
    local pip=("$build/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir --prefer-binary "${source[@]}")
    # Its own list of dependencies would bring the simulator's broker, and the newest of everything.
    { "$PYTHON" -m venv "$build" &&
        "${pip[@]}" --requirement "$HERE/pins.txt" "${extras[@]}" &&
        "${pip[@]}" --no-deps "$program"; } ||
        fail "the Python packages could not be installed, so nothing was replaced; check the internet connection, the date and the free space"
}

remove_unused_builds() {
    local folder
    for folder in "$root$BUILDS"/*; do
        [[ $folder -ef $root$VENV ]] || rm -rf "$folder"
    done
    rmdir "$root$BUILDS" 2>/dev/null || true
}

create_user() {
    mkdir -p "$root/etc"
    systemd-sysusers ${root:+"--root=$root"} - <"$HERE/$NAME.sysusers"
    mkdir -p "$root$STATE"
    chmod 750 "$root$STATE"
    chown -hR "$(id_of passwd $NAME):$(id_of group $NAME)" "$root$STATE" # also mends what root left there
}

default_url() {
    if $router; then
        echo udpin:127.0.0.1:14591
    elif grep -qsaE 'Raspberry Pi (Compute Module )?5' "$root/proc/device-tree/model"; then
        echo /dev/ttyAMA0 # its serial0 is the debug connector
    else
        echo /dev/serial0
    fi
}

create_config() {
    local config=$root$ETC/companion.toml login=() wifi=()
    ! $broker || login=(--broker-user aircraft --broker-password-file aircraft.password)
    ! $access_point || wifi=(--wifi-profile "$build/access-point.nmconnection" ${country:+"--wifi-country=$country"}
        ${channel:+"--wifi-channel=$channel"} ${ssid:+"--wifi-ssid=$ssid"} ${interface:+"--wifi-interface=$interface"})
    if [[ -e $config ]] && { [[ -n $url ]] || $router; }; then
        echo "Note: $config stays as it is. To change the autopilot's address, set url there."
    fi
    install -d -m 750 -g "$(id_of group $NAME)" "$root$ETC"
    # This also proves that the new version runs, and can read an older config.
    "$build/bin/companion" init --json --config "$config" --state-dir $STATE --url "${url:-$(default_url)}" \
        "${login[@]}" "${wifi[@]}" >/dev/null || fail "nothing was replaced; mend the above and run this again"
    share_with_service "$root$ETC/keys.json"
}

share_with_service() {
    [[ -f $1 ]] || return 0
    chgrp "$(id_of group $NAME)" "$1"
    chmod 640 "$1"
}

# A password never appears on a command line, where any user could read it.
add_login() {
    local secret=$root$ETC/$1.password logins=$root$BROKER/passwd
    [[ -s $secret ]] && grep -qs "^$1:" "$logins" && return
    (
        umask 077
        [[ -s $secret ]] || od -An -N16 -tx1 /dev/urandom | tr -d ' ' >"$secret"
        echo "$1:$(<"$secret")" >"$logins.new"
        mosquitto_passwd -U "$logins.new"
        grep -sv "^$1:" "$logins" >>"$logins.new" || true
        mv "$logins.new" "$logins"
    )
    broker_changed=true
}

set_up_broker() {
    local file login owner
    mkdir -p "$root$BROKER" "$(dirname "$root$BROKER_LINK")"
    for file in mosquitto.conf acl; do
        [[ ! -e $root$BROKER/$file ]] || continue
        install -m 644 "$HERE/mosquitto/$file" "$root$BROKER"
        broker_changed=true
    done
    for login in aircraft nodes viewer; do
        add_login $login
    done
    share_with_service "$root$ETC/aircraft.password"
    owner=$(id_of passwd mosquitto):$(id_of group mosquitto) # it reads them after giving up root
    chown "$owner" "$root$BROKER"/{passwd,acl}
    chmod 600 "$root$BROKER"/{passwd,acl}
    [[ -L $root$BROKER_LINK ]] || broker_changed=true
    ln -sfn "../$NAME/mosquitto.conf" "$root$BROKER_LINK"
    live systemctl --quiet enable mosquitto.service
    ! $broker_changed || live systemctl restart mosquitto.service ||
        fail "Mosquitto does not start; see /var/log/mosquitto/mosquitto.log, then run this again"
}

add_endpoint() {
    [[ ! -e $root$ENDPOINT ]] || return 0
    install -D -m 644 "$HERE/mavlink-router.conf" "$root$ENDPOINT"
    live systemctl try-restart mavlink-router.service || echo "Note: install mavlink-router; its endpoint is ready."
}

# The router gives a command for the autopilot to no other endpoint, so the service would not see the operator's.
add_sniffer() {
    local id theirs
    [[ -e $root$ENDPOINT && ! -e $root$SNIFFER ]] || return 0
    id=$(sed -nE 's/^\s*system_id\s*=\s*([0-9]+).*/\1/p' "$root$ETC/companion.toml")
    theirs=$(grep -lsiE '^\s*SnifferSysid\s*=' "$root"/etc/mavlink-router/{main.conf,config.d/*} || true)
    if [[ -n $theirs ]]; then
        echo "Note: $theirs sets SnifferSysid. Unless that is the vehicle's system id, the service cannot see the operator's speed commands."
        return
    fi
    printf '%s\n' "# The vehicle's system id, which uav-companion shares. It then sees the operator's commands." \
        '[General]' "SnifferSysid = ${id:-1}" >"$root$SNIFFER"
    live systemctl try-restart mavlink-router.service || true
}

# add_rules FILE, with the rules on standard input
add_rules() {
    install -D -m 644 /dev/stdin "$root$1"
    live udevadm control --reload
    live udevadm trigger --subsystem-match=tty --subsystem-match=misc
}

# switch_over UNIT...
switch_over() {
    local unit
    for unit; do
        install -D -m 644 "$HERE/$unit" "$root$UNITS/$unit"
    done
    systemctl --quiet ${root:+"--root=$root"} enable "$@"
    live systemctl daemon-reload
    live sync
    live systemctl stop "$@" # while its own version is there to run `companion release`
    ln -sfn "$NAME.builds/${build##*/}" "$root$VENV.new"
    mv -T "$root$VENV.new" "$root$VENV"
    mkdir -p "$(dirname "$root$LAUNCHER")"
    ln -sfn $VENV/bin/companion "$root$LAUNCHER"
    live sync
    live systemctl start "$@" || fail "it is installed, but the service does not start; see: journalctl -u $1 -n 20"
}

prepare() {
    check_system
    install_packages
    trap remove_unused_builds EXIT
    build_environment
    create_user
}

install_aircraft() {
    # A config that does not use our broker login stands, so that a plain upgrade does not open a port.
    if [[ -e $root$ETC/companion.toml ]] && ! grep -q '^[^#]*aircraft\.password' "$root$ETC/companion.toml"; then
        broker=false
    fi
    if $access_point; then
        check_network_manager
        ask_for_country
    fi
    prepare
    create_config
    ! $broker || set_up_broker
    ! $router || add_endpoint
    add_sniffer
    add_rules $USB_RULES <"$HERE/70-$NAME.rules"
    switch_over $NAME.service
    echo "Installed. The config is $root$ETC/companion.toml."
    ! $broker || echo "Nodes log in to the broker as \"nodes\", with the password in $root$ETC/nodes.password."
    echo "Next: sudo companion doctor"
    ! $access_point || set_up_access_point
}

install_node() {
    local settings=${node:-$root$ETC}/node.json units=("$NAME-node.service") group
    [[ ! -e $root$ETC/companion.toml ]] || fail "this Pi is set up as an aircraft; remove that first, with --purge"
    { [[ -z $url ]] && ! $router && ! $access_point; } || fail "a node takes no --url, --mavlink-router or --access-point"
    if [[ -n $node ]] && grep -q '"sleep_command"' "$settings" && wifi_in_use; then
        agreed "This node keeps its Wi-Fi off until the aircraft calls, which ends the present connection. Go on?" ||
            fail "this node would switch off the Wi-Fi that is in use; connect by cable, or pass --take-wifi"
    fi
    [[ -z $node || ! -f $node/wifi.nmconnection ]] || check_network_manager
    broker=false
    prepare
    "$build/bin/companion" node --settings "$settings" --check >/dev/null ||
        fail "nothing was replaced; mend the above and run this again"
    group=$(id_of group $NAME)
    install -d -m 750 -g "$group" "$root$ETC"
    [[ $settings -ef $root$ETC/node.json ]] || install -m 640 -g "$group" "$settings" "$root$ETC/node.json"
    install -d -m 2770 -o "$(id_of passwd $NAME)" -g "$group" "$root$STATE/outbox"
    add_rules $RFKILL_RULES <<<"KERNEL==\"rfkill\", OWNER=\"$NAME\""
    [[ -z $node || ! -f $node/wifi.nmconnection ]] || install_profile "$node/wifi.nmconnection"
    install -m 755 "$HERE/keep-scanning" "$build/bin"
    [[ ! -e $root$PROFILE ]] || units+=("$NAME-scan.service")
    switch_over "${units[@]}"
    echo "Installed as a node. Members of the group $NAME can put files into $root$STATE/outbox."
    echo "Next: sudo companion doctor"
}

uninstall() {
    local unit
    for unit in $NAME{,-node,-scan}.service; do
        [[ -e $root$UNITS/$unit ]] || continue
        live systemctl stop "$unit"
        systemctl --quiet ${root:+"--root=$root"} disable "$unit"
        rm "$root$UNITS/$unit"
        live systemctl daemon-reload
    done
    if [[ -L $root$BROKER_LINK ]]; then
        rm "$root$BROKER_LINK"
        live systemctl try-restart mosquitto.service || true
    fi
    if [[ -e $root$ENDPOINT ]]; then
        rm -f "$root$ENDPOINT" "$root$SNIFFER"
        live systemctl try-restart mavlink-router.service || true
    fi
    rm -f "$root$USB_RULES" "$root$RFKILL_RULES"
    remove_network
    ! owns_launcher || rm "$root$LAUNCHER"
    [[ ! -L $root$VENV ]] || rm "$root$VENV"
    remove_unused_builds
    echo "Removed the program and its service."
}

purge() {
    rm -rf "$root${ETC:?}" "$root${BROKER:?}" "$root$UNITS/$NAME"{,-node,-scan}.service.d
    rmdir "$root$STATE/outbox" 2>/dev/null || true
    if [[ -d $root$STATE ]] && ! rmdir "$root$STATE" 2>/dev/null; then
        chown -hR 0:0 "$root$STATE" # the next user to get this id must not inherit it
        echo "Kept the collected data in $root$STATE; remove it yourself once it is exported."
    fi
    [[ -z $(id_of passwd $NAME) ]] || userdel ${root:+--prefix "$root"} $NAME
    [[ -z $(id_of group $NAME) ]] || groupdel ${root:+--prefix "$root"} $NAME
    echo "Removed the config, keys, passwords and user."
}

main() {
    read_options "$@"
    ((EUID == 0)) || fail "this needs root; run: sudo $0 $*"
    [[ -n $root || -d /run/systemd/system ]] || fail "systemd is not running here; to try it out, pass --root FOLDER"
    mkdir -p "$root/run"
    exec 9>"$root/run/$NAME-install.lock"
    flock --nonblock 9 || fail "another install is running; wait for it to end"
    case $action in
    install)
        if [[ -n $node || -e $root$ETC/node.json ]]; then install_node; else install_aircraft; fi
        ;;
    uninstall)
        uninstall
        echo "Kept $root$ETC and $root$STATE."
        ;;
    purge)
        uninstall
        purge
        ;;
    esac
}

main "$@"
