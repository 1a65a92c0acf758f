"""The user that the service runs as. Root may open anything, so under sudo we ask in that user's name."""

import grp
import os
import pwd
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

INSTALLED_USER = "uav-companion"


@dataclass(frozen=True)
class Account:
    """The user whose permissions are judged."""

    name: str
    uid: int
    gid: int
    groups: tuple[int, ...] = ()

    @classmethod
    def of_service(cls, state_dir: Path) -> Self:
        """For root, the state folder's owner; for anyone else, themselves."""
        uid = os.geteuid()
        gid = os.getegid()
        if uid == 0 and state_dir.exists():
            uid = state_dir.stat().st_uid
            gid = state_dir.stat().st_gid
        try:
            user = pwd.getpwuid(uid)
        except KeyError:
            return cls(str(uid), uid, gid)
        return cls(user.pw_name, uid, user.pw_gid, tuple(os.getgrouplist(user.pw_name, user.pw_gid)))

    def may(self, access: Literal["r", "rw"], path: Path) -> bool:
        if self.uid == os.geteuid():
            return os.access(path, os.R_OK | (os.W_OK if access == "rw" else 0))
        tests = (["test", f"-{letter}", str(path)] for letter in access)
        return not any(
            subprocess.call(test, user=self.uid, group=self.gid, extra_groups=self.groups, cwd="/")
            for test in tests
        )

    def cure_for_device(self, device: Path, usual_group: str) -> str:
        found = device.stat()
        if found.st_gid == 0 or found.st_mode & 0o060 != 0o060:
            return (
                f"it should belong to the group {usual_group} with mode 660; a login console or a udev rule "
                "has changed that, so remove it and reboot"
            )
        try:
            group = grp.getgrgid(found.st_gid).gr_name
        except KeyError:
            group = str(found.st_gid)
        return f"run: sudo usermod -aG {group} {self.name}, then log in again or restart the service"
