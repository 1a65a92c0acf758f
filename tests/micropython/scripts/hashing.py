# Runs on MicroPython. More large files than the window holds, over three boots.
import json
import os

import vfs
from flash import Flash, boot, scanned
from uavnode import folder

given = json.load(open("given.json"))
folder._SETTLE_S = 0
hashed = []


class Counting(folder.Folder):
    def _hash(self, name):
        hashed.append(name)
        return super()._hash(name)


def save(name, data):
    with open("/flash/out/" + name, "wb") as file:
        file.write(data)


system = getattr(vfs, given["system"])
flash = Flash(600)
boot(flash, system, fresh=True)
os.mkdir("/flash/out")
save("empty", b"")
for number in range(20):
    save(f"big-{number}", bytes([number]) * 5000)
for _ in range(3):
    boot(flash, system)
    files = scanned(Counting("/flash/out", False))
found = {"hashes_in_three_boots": len(hashed), "waiting": files.window.waiting() + files.backlog_bytes}

old_ids = []
while len(old_ids) < 21:
    file = files.window.files[0]
    if file.name in ("big-0", "empty") and file.name not in hashed[20:]:
        save(file.name, b"x" * (file.size or 1))  # the same size, and most likely the same time
        hashed.append(file.name)
    elif file.name in ("big-0", "empty"):
        files.window.files.append(files.window.files.pop(0))
        continue
    old_ids.append(file.id)
    files.acknowledged(file)
    scanned(files)
found["changed_files_kept"] = sorted(file.name for file in files.window.files)
found["new_ids"] = not any(file.id in old_ids for file in files.window.files)
while files.window.files:
    files.acknowledged(files.window.files[0])
found["notes_left"] = os.listdir("/flash/out/.ids")
print(json.dumps(found))
