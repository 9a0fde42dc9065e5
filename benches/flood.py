#!/usr/bin/env python3
"""Memory and service under 2,000 slow connections and 200 concurrent unsigned uploads of 25 MiB.

Needs nginx. Runs for 20 s on loopback, and exits with 1 if either promise is broken.
"""

import asyncio
import resource
import statistics
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import MIB, build, head, hookproof, nginx, signed_event

SECONDS = 20
BUDGET = 256 * MIB
UPLOAD = 25 * MIB
CHUNK = bytes(256 * 1024)

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@asynccontextmanager
async def connection(port: int) -> AsyncIterator[Streams]:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def status(reader: asyncio.StreamReader) -> str:
    return (await reader.readline())[9:12].decode() or "closed"


async def dawdle(port: int, in_body: bool) -> str:
    """A byte a second, within the headers or within the body."""
    async with connection(port) as (reader, writer):
        writer.write(head(UPLOAD) if in_body else b"POST /hooks/0 HTTP/1.1\r\nSlow: ")
        while not reader.at_eof():
            writer.write(b"x")
            await writer.drain()
            await asyncio.sleep(1)
        return "closed"


async def upload(port: int) -> str:
    async with connection(port) as (reader, writer):
        writer.write(head(UPLOAD))
        with suppress(OSError):
            for _ in range(UPLOAD // len(CHUNK)):
                writer.write(CHUNK)
                await writer.drain()
                await asyncio.sleep(0)
        return await status(reader)


async def again_and_again(work: Callable[[], Awaitable[str]], results: Counter[str]) -> None:
    while True:
        try:
            results[await work()] += 1
        except OSError:
            results["closed"] += 1


async def flood(port: int) -> tuple[Counter[str], Counter[str], list[float]]:
    uploads: Counter[str] = Counter()
    events: Counter[str] = Counter()
    waits: list[float] = []

    async def genuine() -> str:
        await asyncio.sleep(0.02)
        started = time.monotonic()
        async with connection(port) as (reader, writer):
            # In two pieces, as a real network may deliver it.
            event = signed_event(str(events.total()))
            writer.write(event[:-100])
            await asyncio.sleep(0.01)
            writer.write(event[-100:])
            answer = await status(reader)
        waits.append(time.monotonic() - started)
        return answer

    crowd = [
        *(again_and_again(lambda: dawdle(port, False), Counter()) for _ in range(1000)),
        *(again_and_again(lambda: dawdle(port, True), Counter()) for _ in range(1000)),
        *(again_and_again(lambda: upload(port), uploads) for _ in range(200)),
        again_and_again(genuine, events),
    ]
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*crowd), SECONDS)
    return uploads, events, waits


def main() -> None:
    binary = build()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with (
        TemporaryDirectory() as folder,
        nginx(Path(folder), "return 204;") as app,
        hookproof(binary, Path(folder), app.port) as gateway,
    ):
        uploads, events, waits = asyncio.run(flood(gateway.port))
        peak = gateway.memory("VmHWM")
    print(f"peak resident memory: {peak / MIB:.0f} MiB, with a body budget of {BUDGET // MIB} MiB")
    print(f"answers to uploads: {dict(uploads)}")
    print(f"answers to genuine events: {dict(events)}")
    print(f"their wait: median {statistics.median(waits):.2f} s, longest {max(waits):.2f} s")
    raise SystemExit(peak > BUDGET + 128 * MIB or set(events) != {"204"})


if __name__ == "__main__":
    main()
