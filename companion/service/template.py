"""What `companion init` writes: a commented config, and an aircraft to start from."""

import json
from string import Template

from companion.model.aircraft import Aircraft
from companion.model.power import PolynomialPower

# The 2 kg hexacopter of Shan et al. (2020), held to a modest speed until the user measures their own.
STARTER_AIRCRAFT = Aircraft(
    PolynomialPower((390.95, -13.196, 0.0391, 0.07)), max_speed_mps=10.0, max_accel_mps2=2.5
)

_TEXT = """\
# uav-companion. Paths count from this file's folder. A commented value is the default, or an example.
# Every key is in docs/config.md. After a change, restart the service and run `companion doctor`.
version = 2
name = "aircraft"             # in the status topic; give each aircraft of a fleet its own
aircraft = "aircraft.json"    # power curve and limits; `companion fit` makes one for your aircraft
state_dir = $state_dir

[autopilot]
url = $url    # a serial device, tcp:HOST:PORT, udpin:HOST:PORT or udpout:HOST:PORT
baud = 921600
# system_id = 1               # needed only when several vehicles share the link
# signing_key_file = "mavlink.key"    # a passphrase, or 64 hexadecimal digits

[broker]
host = "127.0.0.1"
port = 1883
$username
$password_file
# tls = true
# ca_file = "ca.pem"

[nodes]
keys_file = "keys.json"       # add nodes with `companion keys`
# allow_without_keys = true   # in place of keys_file: believe any node
# preload = "nodes.csv"       # nodes to plan for before their beacons are heard

[control]
advisory = true               # plan and record, but command nothing; set to false after a first flight
exceed_autopilot_speed = false    # true: may fly faster than WPNAV_SPEED or AIRSPEED_CRUISE
# accept_no_watchdog = false  # true: command without the watchdog script; see docs/safety.md for the risk
# policy = "default"          # or a paper's: "lbc-online", "eds"
# notice_m = 50               # the least distance from first hearing a node to its data range
# margin_m = 1.5              # kept from each end of a range
# allow_pause = true          # stop for a node that slowing down cannot serve
# node_limit_s = 300          # the longest that one node may hold the aircraft
# flight_limit_s = 1200       # the most that all nodes together may delay a flight

[jobs]
# handler = "summary"         # computes a result for nodes that ask for one
# limit_s = 10

[power]
source = "autopilot"          # or "ads1115", "ads1015", "pcf8591", "ina226"
# sensor = "acs712-30"

[status]
# host = "127.0.0.1"          # "0.0.0.0" shows the page to anyone on the aircraft's network
# port = 8780

[storage]
# flights_mb = 2000           # past this, the oldest flight records are removed
# data_mb = 4000              # past this, node data that has been exported is removed

# To wake sleeping nodes by a serial radio, add a [control_radio] table: see docs/control-radio.md.
"""


def config_text(state_dir: str, url: str, username: str | None, password_file: str | None) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    def optional(key: str, value: str | None, example: str) -> str:
        return f"{key} = {quoted(value)}" if value else f"# {key} = {quoted(example)}"

    return Template(_TEXT).substitute(
        state_dir=quoted(state_dir),
        url=quoted(url),
        username=optional("username", username, "aircraft"),
        password_file=optional("password_file", password_file, "broker.password"),
    )
