# shellcheck shell=bash disable=SC2154,SC2086
# The Wi-Fi part of install.sh: the aircraft's access point, and a node's profile for joining it.

readonly PROFILE=/etc/NetworkManager/system-connections/$NAME.nmconnection
readonly COUNTRY_FILE=/etc/modprobe.d/$NAME.conf

# Whoever runs the installer may be connected through it. Without a name, any Wi-Fi interface counts.
wifi_in_use() {
    grep -qsx up "$root"/sys/class/net/${1:-wl*}/operstate
}

# agreed QUESTION: --take-wifi is a yes, and with nobody there to ask the answer is no.
agreed() {
    local answer
    ! $take_wifi || return 0
    [[ -t 0 ]] && read -rp "$1 [y/N] " answer && [[ $answer == [yY]* ]]
}

check_network_manager() {
    [[ -n $root ]] || systemctl --quiet is-active NetworkManager.service ||
        fail "NetworkManager is not running; Raspberry Pi OS has it from Bookworm on. Enable it, and run this again"
}

ask_for_country() {
    [[ -z $country && ! -e $root$ETC/wifi.json ]] || return 0
    [[ ! -t 0 ]] || read -rp "In which country will it transmit? Give two letters, such as DE: " country || true
    [[ -n $country ]] || fail "the law sets Wi-Fi's channels and power by country; name yours, as in --country DE"
}

# profile_value FILE KEY. The country stands in a comment, since NetworkManager has no key for it.
profile_value() {
    sed -nE "s/^(# )?$2=//p" "$1"
}

# install_profile FILE. The Pi's Wi-Fi stays blocked until it knows its country.
install_profile() {
    local code
    code=$(profile_value "$1" country)
    [[ $code == [A-Z][A-Z] ]] || fail "$1 names no country; write it again with: companion provision"
    install -D -m 600 "$1" "$root$PROFILE"
    mkdir -p "$(dirname "$root$COUNTRY_FILE")"
    echo "options cfg80211 ieee80211_regdom=$code" >"$root$COUNTRY_FILE"
    if command -v raspi-config >/dev/null; then
        live raspi-config nonint do_wifi_country "$code"
    else
        echo "Note: the Wi-Fi country $code takes effect at the next boot."
    fi
    live nmcli connection reload
}

# The last step of an install, since it may end the session that runs it.
set_up_access_point() {
    local draft=$build/access-point.nmconnection device
    device=$(profile_value "$draft" interface-name)
    if ! wifi_in_use "$device"; then
        install_profile "$draft"
        live nmcli connection up $NAME || fail "the access point does not start; run: sudo companion doctor"
    elif ! $take_wifi && grep -qsx autoconnect=true "$root$PROFILE"; then
        install_profile "$draft"
        echo "Note: $device is in use, so any change to the access point takes effect at the next boot."
    elif agreed "$device is connected, and the access point would end that. Go on?"; then
        install_profile "$draft"
        echo "In 5 s $device becomes the access point. To get back in, you need these:"
        grep -E '"(ssid|password|address)"' "$root$ETC/wifi.json"
        live systemd-run --quiet --on-active=5 --timer-property=AccuracySec=1 nmcli connection up $NAME
    else
        sed -i s/^autoconnect=true/autoconnect=false/ "$draft"
        install_profile "$draft"
        echo "Note: $device is connected, so the access point is ready but stays off, also after a reboot."
        echo "To let it take $device over, run this again with: --access-point --take-wifi"
    fi
    rm "$draft"
}

remove_network() {
    rm -f "$root$COUNTRY_FILE"
    [[ -e $root$PROFILE ]] || return 0
    if wifi_in_use "$(profile_value "$root$PROFILE" interface-name)" && ! $take_wifi; then
        echo "Kept the Wi-Fi profile, which may carry this session. Remove it with: sudo nmcli connection delete $NAME"
        return
    fi
    rm "$root$PROFILE"
    live nmcli connection reload || true
}
