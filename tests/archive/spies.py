"""zarr stores that watch, or fail."""

import errno

from zarr.storage import MemoryStore


class Counting(MemoryStore):
    """Adds up the bytes that are read from each chunk."""

    def __init__(self):
        super().__init__()
        self.reads = {}

    async def get(self, key, prototype=None, byte_range=None):
        found = await super().get(key, prototype, byte_range)
        if found is not None and not key.endswith("zarr.json"):
            self.reads[key] = self.reads.get(key, 0) + len(found)
        return found

    def during(self, lazy):
        """The value of something lazy, and what it read."""
        self.reads = {}
        return lazy.compute(), self.reads


class Recording(MemoryStore):
    """Keeps every state that the store passes through: a kill would leave one of them."""

    def __init__(self, contents):
        super().__init__(contents)
        self.contents, self.states = contents, []

    async def set(self, key, value, byte_range=None):
        await super().set(key, value)
        self.states.append(dict(self.contents))

    async def delete(self, key):
        await super().delete(key)
        self.states.append(dict(self.contents))


class Filling(MemoryStore):
    """Has room for so many more writes."""

    def __init__(self, contents, room):
        super().__init__(contents)
        self.room = room

    async def set(self, key, value, byte_range=None):
        self.room -= 1
        if self.room < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        await super().set(key, value)


class Keeping(MemoryStore):
    """Says nothing of a delete that it does not carry out, as s3fs does when one is denied."""

    async def delete(self, key):
        pass


class Folding(MemoryStore):
    """Ignores the case of keys, as the disks of macOS and Windows do."""

    def __init__(self):
        self.contents = {}
        super().__init__(self.contents)

    async def get(self, key, prototype=None, byte_range=None):
        return await super().get(key.lower(), prototype, byte_range)

    async def set(self, key, value, byte_range=None):
        await super().set(key.lower(), value)

    async def delete(self, key):
        await super().delete(key.lower())
