"""The parameters that shape a flight, read from an autopilot that is switched on."""

import asyncio
import time

from companion.errors import InputError
from companion.formats.parameters import parameter_names
from hw.autopilot.link import AutopilotLink, LinkSettings

_POLL_S = 0.05


def read_live_parameters(url: str, baud: int = 921600, timeout_s: float = 15.0) -> dict[str, float]:
    """It only reads. Raises InputError if no autopilot has answered within `timeout_s`."""
    try:
        settings = LinkSettings(url, baud)
    except ValueError as error:
        raise InputError(str(error)) from None
    return asyncio.run(_read(AutopilotLink(settings, lambda _: None), url, timeout_s))


async def _read(link: AutopilotLink, url: str, timeout_s: float) -> dict[str, float]:
    running = asyncio.create_task(link.run())
    try:
        give_up_s = time.monotonic() + timeout_s
        while (vehicle := link.view().vehicle) is None:
            if time.monotonic() > give_up_s:
                raise InputError(link.view().reason or f"{url} does not answer; check the address")
            await asyncio.sleep(_POLL_S)
        names = parameter_names(vehicle.fixed_wing)
        values = await asyncio.gather(*map(link.read_parameter, names))
        return {name: value for name, value in zip(names, values, strict=True) if value is not None}
    finally:
        running.cancel()
        await asyncio.wait([running])
