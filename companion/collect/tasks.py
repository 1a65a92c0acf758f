"""What the aircraft's and the node's event loops have in common."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from companion.errors import InputError
from hw.mqtt import STALL_S, BrokerSettings, MqttLink


def open_link(
    broker: BrokerSettings,
    topics: Sequence[str],
    on_message: Callable[[str, bytes], None],
    on_connect: Callable[[], None],
    will: tuple[str, bytes] | None = None,
    stall_s: float = STALL_S,
) -> MqttLink:
    try:
        return MqttLink(broker, topics, on_message, on_connect, will, stall_s)
    except ValueError as error:
        raise InputError(f"MQTT broker: {error}") from None


async def run_together(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Until the first one ends. Its error is raised as it is, not in a group."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
