"""Starts the node from `node.json` in the current folder. A board runs this file at power-on."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hw.micropython.uavnode.start import start
else:
    from uavnode.start import start

start()
