"""The bytes of one chunk, as zarr's codecs define them: values, compressor, checksum."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from google_crc32c import value as crc32c

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_TEXT = {"name": "vlen-utf8", "configuration": {}}
_CHECKSUM = {"name": "crc32c"}

#: The codecs of a shard's index.
INDEX_CODECS = [_BYTES, _CHECKSUM]

# A chunk that shrinks by this much may well hold one value, and the next one the same.
_CONSTANT_RATIO = 200


class DamageError(Exception):
    """A chunk is not what was written. The text begins with its key."""


@dataclass(frozen=True)
class Codec:
    """How a chunk of `shape` and `dtype` is stored. Text has the dtype object.

    `compressor` is empty for none, ``"zstd"``, or ``"blosc-"`` and a name, which adds a byte
    shuffle of each `blocksize` bytes, or of a size that Blosc chooses. With an `order`, the axes
    are stored in that order.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    compressor: str
    level: int
    order: tuple[int, ...] = ()
    blocksize: int = 0

    @classmethod
    def parse(cls, codecs: list[Any], shape: tuple[int, ...], dtype: np.dtype) -> Codec:
        """The inverse of `describe`."""
        order = (*codecs[0]["configuration"]["order"],) if codecs[0]["name"] == "transpose" else ()
        if codecs[-1]["name"] != "crc32c":
            raise ValueError("its chunks have no checksum")
        name, settings = codecs[-2]["name"], codecs[-2].get("configuration")
        if name == "blosc":
            compressor, level = f"blosc-{settings['cname']}", settings["clevel"]
            codec = cls(shape, dtype, compressor, level, order, settings["blocksize"])
        elif name == "zstd":
            codec = cls(shape, dtype, name, settings["level"], order)
        else:
            codec = cls(shape, dtype, "", 0, order)
        if codec.describe() != codecs or sorted(order) not in ([], [*range(len(shape))]):
            raise ValueError(f"its codecs are not those of an archive: {codecs}")
        return codec

    def describe(self) -> list[Any]:
        """The ``codecs`` of zarr's metadata."""
        name, _, inner = self.compressor.partition("-")
        settings: dict[str, Any] = {"level": self.level, "checksum": False}
        if inner:
            settings = {"typesize": self.dtype.itemsize, "cname": inner, "clevel": self.level}
            settings |= {"shuffle": "shuffle", "blocksize": self.blocksize}
        values = {"name": "bytes"} if self.dtype.byteorder == "|" else _BYTES
        values = _TEXT if self.dtype.hasobject else values
        turn = [{"name": "transpose", "configuration": {"order": [*self.order]}}] * bool(self.order)
        return [*turn, values, *[{"name": name, "configuration": settings}] * bool(name), _CHECKSUM]

    def encode(self, values: np.ndarray) -> list[bytes]:
        """The bytes of a whole chunk."""
        if is_repeated(values) and not self.dtype.hasobject:
            return _encode_constant(self, values.flat[:1].tobytes())
        values = values.transpose(self.order) if self.order else values
        return self._encode(np.ascontiguousarray(values).reshape(-1))

    def decode(self, stored: Any, key: str) -> np.ndarray:
        """The values of a chunk, or a single one if they are all the same."""
        payload = _checked(stored, key)
        small = len(payload) * _CONSTANT_RATIO < math.prod(self.shape) * self.dtype.itemsize
        try:
            constant = _decode_constant(self, payload.tobytes()) if small else None
            return self._decode(payload) if constant is None else constant
        except (RuntimeError, ValueError) as error:
            raise DamageError(f"{key} is damaged: it is no chunk of {self.shape}") from error

    def _encode(self, flat: np.ndarray) -> list[bytes]:
        raw = _text_codec().encode(flat) if self.dtype.hasobject else flat
        if self.compressor:
            raw = _compressor(self.compressor, self.level, self.blocksize).encode(raw)
        return with_checksum(raw if isinstance(raw, bytes) else raw.tobytes())

    def _decode(self, raw: Any) -> np.ndarray:
        if self.compressor:
            raw = _compressor(self.compressor, self.level, self.blocksize).decode(raw)
        flat = _text_codec().decode(raw) if self.dtype.hasobject else np.frombuffer(raw, self.dtype)
        if not self.order:
            return flat.reshape(self.shape)
        stored = flat.reshape([self.shape[axis] for axis in self.order])
        return stored.transpose(np.argsort(self.order))


def is_repeated(values: np.ndarray) -> bool:
    """Whether an array is one value in memory, as `numpy.broadcast_to` gives it."""
    return not any(
        step and size > 1 for step, size in zip(values.strides, values.shape, strict=True)
    )


def is_constant(values: np.ndarray) -> bool:
    """Whether all values have the same bits. Most arrays fail at the first look."""
    if is_repeated(values):
        return True
    if values.dtype.itemsize not in (1, 2, 4, 8) or values.dtype.hasobject:
        return False
    bits = values.view(f"u{values.dtype.itemsize}")
    first = bits.flat[0]
    return bool(first == bits.flat[-1] and bits.min() == first == bits.max())


def with_checksum(payload: bytes) -> list[bytes]:
    """Bytes, then their CRC-32C."""
    return [payload, crc32c(payload).to_bytes(4, "little")]


def decode_index(stored: Any, shape: tuple[int, ...], key: str) -> np.ndarray:
    """The offset and the length of each part of a shard."""
    payload = _checked(stored, key)
    if payload.size != 8 * math.prod(shape):
        raise DamageError(f"{key} is damaged: its index has the wrong length")
    return payload.view("<u8").reshape(shape)


def _checked(stored: Any, key: str) -> np.ndarray:
    """The inverse of `with_checksum`."""
    if stored is None:
        raise DamageError(f"{key} is missing")
    stored = np.frombuffer(stored, np.uint8)
    payload = stored[:-4]
    if not payload.size or crc32c(payload) != int.from_bytes(stored[-4:].tobytes(), "little"):
        raise DamageError(f"{key} is damaged: its checksum is wrong")
    return payload


def _text_codec() -> Any:
    from numcodecs import VLenUTF8

    return VLenUTF8()


@lru_cache
def _compressor(name: str, level: int, blocksize: int) -> Any:
    from numcodecs import Blosc, Zstd

    if name == "zstd":
        return Zstd(level)
    return Blosc(name.partition("-")[2], level, Blosc.SHUFFLE, blocksize)


@lru_cache(maxsize=64)
def _encode_constant(codec: Codec, value: bytes) -> list[bytes]:
    return codec._encode(np.frombuffer(value, codec.dtype).repeat(math.prod(codec.shape)))


@lru_cache(maxsize=64)
def _decode_constant(codec: Codec, payload: bytes) -> np.ndarray | None:
    values = codec._decode(payload)
    return values.flat[:1].reshape(()) if is_constant(values) else None
