# Runs on MicroPython. The real sender is led through the exchange that the manual's vectors come from.
import json
import os

from uavnode import folder, frames, wire
from uavnode.sender import Sender
from uavnode.settings import Settings

given = json.load(open("given.json"))
settings = Settings(given["settings"])
signer = wire.Signer(settings.key, settings.id)
vector = {name: memoryview(bytes.fromhex(text)) for name, text in given.items() if name != "settings"}
folder._SETTLE_S = 0
files = folder.Folder("outbox", False)
with open("outbox/t.csv", "w") as file:
    file.write("t\n21.5\n")
while files.work():
    pass
file_id = files.window.files[0].id
found = {"topic": wire.topic("up", settings.id).decode(), "file_id": file_id.hex()}

nonces = [b"\xc1" * 8, b"\xc0" * 8]
sender = Sender(signer, settings.claims, files, lambda _: nonces.pop())
out = memoryview(bytearray(300))
sender.receive(0, wire.HELLO_TOPIC, vector["hello"])
found["beacon"] = bytes(out[: sender.next_message(0, out)]).hex()

at = wire.put_chunk(out, 1, file_id, 7, 0, "t.csv")
files.read(files.window.files[0], 0, out[at : at + 4])
found["chunk"] = bytes(out[: wire.seal(out, at + 4, signer, wire.CHUNK, b"\xd0" * 8, 2)]).hex()

ack = wire.Ack(wire.unseal(vector["ack"], signer)[3])
entry = ack.next_entry()
found["ack"] = [ack.nonce.hex(), ack.heard, ack.handled, ack.credit, ack.lease_ms, ack.store_failing]
found["ack"] += [ack.result_pending, [entry[0].hex(), entry[1], entry[2]], ack.next_entry()]

taken = 0
for index in range(len(vector["ack"])):
    damaged = bytearray(vector["ack"])
    damaged[index] ^= 1
    sender.receive(0, b"down", memoryview(damaged))
    taken += sender.granted(1)
sender.receive(0, b"down", vector["ack"])
sender.receive(0, b"down", vector["result"])
sender.receive(9000, b"down", vector["ack"])
found["damaged_or_replayed_taken"] = taken + sender.granted(9001)
found["waiting"] = sender.waiting()
found["results"] = {name: open("outbox/.results/" + name).read() for name in os.listdir("outbox/.results")}

call = frames.decode_call(frames.Deframer().feed(bytes(vector["call"]))[0], wire.Signer(bytes(range(32, 64))))
found["call"] = [call.number, call.lat_e7, call.lon_e7, call.speed_mps, call.slots, call.slot_ms]
found["call"].append([order.hex() for order in call.orders])
answer = frames.Answer(b"\xc0" * 4, settings.claims, 7, settings.start_ms)
found["answer"] = frames.encode_answer(answer, signer, 1_800_000_000).hex()
print(json.dumps(found))
