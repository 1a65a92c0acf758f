# Runs on MicroPython. Storing, hashing and deleting on littlefs, cut short at each write in turn.
import hashlib
import json

import vfs
from flash import Flash, boot, scanned
from uavnode import disk, folder, wire

folder._SETTLE_S = 0
CONTENT = {"large": bytes(range(256)) * 20, "small": b"21.5\n", "other": b"x" * 700}


def live(stored, delivered):
    for name, data in CONTENT.items():
        disk.write_whole("/flash/out", name, data)
        stored.append(name)
    files = scanned(folder.Folder("/flash/out", False))
    for file in list(files.window.files):
        if file.name != "other":
            delivered.append(file.name)
            files.acknowledged(file)


flash = Flash(40)
faults = []
cuts = 0
while True:
    boot(flash, vfs.VfsLfs2, fresh=True)
    flash.writes_left = cuts
    stored = []
    delivered = []
    try:
        live(stored, delivered)
    except (OSError, ValueError):
        pass
    if flash.writes_left >= 0:
        break
    boot(flash, vfs.VfsLfs2)
    offered = {file.name: file.id for file in scanned(folder.Folder("/flash/out", False)).window.files}
    faults += [[cuts, "lost", name] for name in stored if name not in offered and name not in delivered]
    for name, file_id in offered.items():
        if file_id != hashlib.sha256(wire.counted(name) + CONTENT.get(name, b"?")).digest()[:16]:
            faults.append([cuts, "wrong", name])
    cuts += 1
print(json.dumps({"cuts": cuts, "faults": faults}))
