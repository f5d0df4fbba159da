"""Whole messages over a pipe."""

from __future__ import annotations

from typing import IO

_HEADER = 8


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_HEADER))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Raises `EOFError` when the other end has gone, even partway through a message."""
    return _exactly(pipe, int.from_bytes(_exactly(pipe, _HEADER)))


def _exactly(pipe: IO[bytes], size: int) -> bytes:
    content = pipe.read(size)
    if len(content) < size:
        raise EOFError
    return content
