"""A strict Modbus TCP server on loopback that a test can make misbehave. It shares no code with
the client."""

import socket
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_SUCH_UNIT = 2, 3, 6, 11
HANG_UP, SILENCE = None, b""


class Request(NamedTuple):
    transaction: int
    unit: int
    function: int
    address: int
    count: int
    words: list[int]

    def answer(self, body):
        return struct.pack(">3HB", self.transaction, 0, len(body) + 1, self.unit) + body

    def refusal(self, code):
        return self.answer(bytes([self.function | 0x80, code]))

    def acknowledgement(self):
        return self.answer(struct.pack(">B2H", self.function, self.address, self.count))

    def registers(self, words):
        return self.answer(struct.pack(f">2B{len(words)}H", self.function, 2 * len(words), *words))


def spread(blocks):
    """One word for each address, from `{address: word or words}`. Negative words wrap."""
    return {
        start + offset: word & 0xFFFF
        for start, words in blocks.items()
        for offset, word in enumerate(words if isinstance(words, list) else [words])
    }


def sunspec(*models, base=40000):
    """Models are given as `(id, length, {offset: words})`. The first id is at base + 2."""
    words = [0x5375, 0x6E53]
    for model, length, points in models:
        known = spread({0: [model, length]} | points)
        words += [known.get(offset, 0) for offset in range(length + 2)]
    return {base: [*words, 0xFFFF, 0]}


class ModbusServer:
    """Set `script` to a function from a request to the bytes to send, SILENCE or HANG_UP."""

    def __init__(self, blocks, *, unit=1, table="holding", most_clients=10):
        self.words, self.script = spread(blocks), self.obey
        self.writes = []
        """Those that it took, as address and words."""
        self.connections, self.on_connect = 0, lambda: None
        self._unit, self._most_clients = unit, most_clients
        self._functions = (3, 16) if table == "holding" else (4,)
        self._clients = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for one in [self._listener, *self._clients]:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def obey(self, request):
        addresses = range(request.address, request.address + request.count)
        if request.unit != self._unit:
            return request.refusal(NO_SUCH_UNIT)
        if request.count > 125:
            return request.refusal(ILLEGAL_VALUE)
        if request.function not in self._functions or not set(addresses) <= set(self.words):
            return request.refusal(ILLEGAL_ADDRESS)
        if not request.words:
            return request.registers([self.words[address] for address in addresses])
        self.words |= dict(zip(addresses, request.words, strict=True))
        self.writes.append((request.address, request.words))
        return request.acknowledgement()

    def take_writes(self):
        writes, self.writes = self.writes, []
        return writes

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                if len(self._clients) >= self._most_clients:
                    client.close()
                    continue
                self._clients.add(client)
                self.on_connect()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, client.makefile("rb") as stream, suppress(OSError):
            while len(header := stream.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">3HB", header)
                body = stream.read(length - 1)
                words = [word for (word,) in struct.iter_unpack(">H", body[6:])]
                request = Request(transaction, unit, *struct.unpack(">B2H", body[:5]), words)
                if (answer := self.script(request)) is HANG_UP:
                    break
                client.sendall(answer)
        self._clients.discard(client)
