"""A sensor program for a board. Give it to `companion provision --sensor`."""

import machine

PERIOD_S = 60
ROWS_A_FILE = 10  # rows not yet handed over are lost in a power cut; each file costs a write to flash

probe = machine.ADC(machine.Pin(34))  # on a Pico W, take pin 26
rows = []
minute = 0


def measure(node):
    global minute
    rows.append(f"{minute},{probe.read_u16()}\n")
    minute += 1
    if len(rows) >= ROWS_A_FILE:
        node.put("soil.csv", "minute,moisture\n" + "".join(rows))
        rows.clear()
