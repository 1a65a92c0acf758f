# Runs on MicroPython: a flash chip in memory, whose power can be cut.
import vfs


class Flash:
    def __init__(self, blocks):
        self.data = bytearray(512 * blocks)
        self.writes_left = 1 << 29

    def readblocks(self, block, into, offset=0):
        at = 512 * block + offset
        into[:] = memoryview(self.data)[at : at + len(into)]

    def writeblocks(self, block, data, offset=0):
        """The write that the cut falls into is half done, and later ones fail."""
        self.writes_left -= 1
        if self.writes_left >= -1:
            size = len(data) if self.writes_left >= 0 else len(data) // 2
            at = 512 * block + offset
            self.data[at : at + size] = data[:size]
        return 0 if self.writes_left >= 0 else -5

    def ioctl(self, operation, block):
        if operation == 6 and self.writes_left > 0:
            self.data[512 * block : 512 * block + 512] = b"\xff" * 512
        return {4: len(self.data) // 512, 5: 512}.get(operation, 0)


def boot(flash, system, fresh=False):
    try:
        vfs.umount("/flash")
    except OSError:
        pass
    flash.writes_left = 1 << 29
    if fresh:
        system.mkfs(flash)
    vfs.mount(system(flash), "/flash")


def scanned(folder):
    while folder.work():
        pass
    return folder
