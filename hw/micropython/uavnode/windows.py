"""When a node without a control radio has its Wi-Fi on. No I/O."""

_PATIENCE_MS = 15_000  # after the last ack; the longest fade in published Wi-Fi traces of vehicles is 14 s


class Windows:
    """Wi-Fi goes on for `listen_ms` and off for `sleep_ms`. It stays off while there is nothing to send."""

    def __init__(self, listen_ms: int, sleep_ms: int) -> None:
        self.online = False
        self.next_ms = 0
        self._listen_ms = listen_ms
        self._sleep_ms = sleep_ms
        self._extended = False

    def step(self, now_ms: int, waiting: int, heard_ms: int | None = None, joined: bool = False) -> None:
        """`heard_ms` is the time of the last ack. `joined` says that the access point has taken the node."""
        if self.online and joined and not self._extended:  # late in a window, it still needs time to log in
            self._extended = True
            self.next_ms = max(self.next_ms, now_ms + self._listen_ms)
        if self.online and heard_ms is not None:
            self.next_ms = max(self.next_ms, heard_ms + _PATIENCE_MS)
        if self.online and not waiting:
            self.online = False
            self.next_ms = now_ms
        elif self.online and now_ms >= self.next_ms:
            self.online = False
            self.next_ms = now_ms + self._sleep_ms
        if not self.online and waiting and now_ms >= self.next_ms:
            self.online = True
            self._extended = False
            self.next_ms = now_ms + self._listen_ms
