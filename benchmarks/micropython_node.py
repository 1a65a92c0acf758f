"""The microcontroller's node on real MicroPython with 96 kB of heap, killed twenty times in one upload."""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.micropython.bench import MICROPYTHON, Bench, set_bench, until, write_files

KILLS = 20


async def least_heap_kb(bench: Bench) -> int:
    """In steps of 4 kB, each with a file of 500 kB and 50 small ones."""
    heap_kb = 96
    while True:
        bench.node.kill()
        bench.node.wait()
        sizes = {f"{heap_kb}/reading-{n}.csv": 100 for n in range(50)} | {f"{heap_kb}/large": 500_000}
        write_files(bench.outbox, sizes)
        bench.start_node(heap=f"{heap_kb - 4}k")
        await until(lambda: bench.node.poll() is not None or not any(bench.outbox.glob("[!.]*/*")))
        if bench.node.poll() is not None:
            return heap_kb
        heap_kb -= 4


async def measure(folder: Path) -> bool:
    sizes = {"large.bin": 20_000_000} | {f"day-{n % 7}/{n}.csv": 20 + n * 37 % 3000 for n in range(500)}
    async with set_bench(folder) as bench:
        files = write_files(bench.outbox, sizes)
        began_s = time.monotonic()
        shares = await bench.deliver_with_kills(files, KILLS)
        took_s = time.monotonic() - began_s
        stored = bench.stored()
        least_kb = await least_heap_kb(bench)
    whole = stored == sorted(files.items())
    on_the_way = sum(1 for share in shares if 0 < share < 1)
    print(f"{len(files)} files, {sum(sizes.values())} bytes, in {took_s:.0f} s")
    print(f"{on_the_way} kills on the way, at {', '.join(f'{share:.0%}' for share in shares)}")
    print(f"{len(stored)} files in the store; each once, and byte for byte: {'yes' if whole else 'NO'}")
    print(f"The least heap that delivers: {least_kb} kB")
    return whole and on_the_way == KILLS


if __name__ == "__main__":
    if not MICROPYTHON:
        sys.exit("MicroPython 1.23 or later is not on PATH; conda-forge has it")
    subprocess.run([MICROPYTHON, "--version"], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if asyncio.run(measure(Path(scratch))) else 1)
