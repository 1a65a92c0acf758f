"""Steps through a stored mission: which item is flown, and which come before the next."""

from enum import IntEnum

from hw.mission import Command, MissionItem

NAV_DELAY = 93
DO_RETURN_PATH_START = 188
DO_LAND_START = 189
_LAST_NAVIGATION_COMMAND = 95
_MOST_JUMPS_IN_A_ROW = 255


def loiter_turns(item: MissionItem) -> float:
    """ArduPilot stores the count in one byte, so it keeps a fraction only below one turn."""
    turns = item.params[0]
    return turns if turns < 1 else min(int(turns), 255)


class MissionState(IntEnum):
    """MAVLink's MISSION_STATE."""

    NO_MISSION = 1
    NOT_STARTED = 2
    ACTIVE = 3
    PAUSED = 4
    COMPLETE = 5


class Mission:
    """The stored items, and how far they have been flown."""

    def __init__(self) -> None:
        self.items: list[MissionItem] = []
        self.seq = 0
        self.state = MissionState.NOT_STARTED
        self.homing = False  # on a return path or in a landing sequence
        self._jumps: dict[int, int] = {}

    @property
    def current(self) -> MissionItem | None:
        item = self.items[self.seq] if 0 < self.seq < len(self.items) else None
        return item if item and item.command <= _LAST_NAVIGATION_COMMAND else None

    def rewind(self, seq: int = 1) -> None:
        """Make `advance` begin at item `seq`."""
        self.seq = seq - 1
        self.homing = False
        self._jumps.clear()

    def advance(self) -> list[MissionItem]:
        """Go to the next navigation item, or end the mission. Returns the other items passed on the way."""
        passed, found = self._walk(self.seq, self._jumps)
        if any(item.command in (DO_RETURN_PATH_START, DO_LAND_START) for item in passed):
            self.homing = True
        if found and found.command in (Command.TAKEOFF, Command.VTOL_TAKEOFF):
            self.homing = False
        self.state = MissionState.ACTIVE if found else MissionState.COMPLETE
        self.seq = found.seq if found else self.seq
        return passed

    def finish(self) -> None:
        self.state = MissionState.COMPLETE

    def peek(self, after: MissionItem | None = None) -> MissionItem | None:
        """The navigation item that follows `after`, or else the one that `advance` would go to."""
        return self._walk(after.seq if after else self.seq, dict(self._jumps))[1]

    def _walk(self, after_seq: int, jumps: dict[int, int]) -> tuple[list[MissionItem], MissionItem | None]:
        passed: list[MissionItem] = []
        seq = after_seq + 1
        jumps_left = _MOST_JUMPS_IN_A_ROW
        while 0 < seq < len(self.items) and jumps_left:
            item = self.items[seq]
            if item.command <= _LAST_NAVIGATION_COMMAND:
                return passed, item
            is_jump = item.command in (Command.DO_JUMP, Command.DO_JUMP_TAG)
            if is_jump and (item.params[1] < 0 or jumps.get(seq, 0) < item.params[1]):
                jumps[seq] = jumps.get(seq, 0) + 1
                seq = self._target(item)
                jumps_left = jumps_left - 1
            else:
                passed.append(item)
                seq += 1
        return passed, None

    def _target(self, jump: MissionItem) -> int:
        if jump.command == Command.DO_JUMP:
            return int(jump.params[0])
        tags = (item for item in self.items if item.command == Command.JUMP_TAG)
        return next((tag.seq for tag in tags if tag.params[0] == jump.params[0]), 0)
