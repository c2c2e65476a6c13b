"""Numba's cache, which here never stops a run: a damaged entry is compiled anew, and a full disk is ignored.

It builds on private parts of Numba, so `compilation` does without it where they differ.
"""

import pickle
import subprocess
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from loopwright.core.progress import COMPILING, announce


class TolerantCache(FunctionCache):  # type: ignore[misc]
    """`filler` is a process that is compiling the kernel, for which this one then waits.

    Before it loads a kernel, Numba readies its whole compiler, which is a tenth of a short run. Kernels need none of
    that in the releases that have been `tried`.
    """

    _cache_file: Any
    filler: subprocess.Popen[bytes] | None = None

    def __init__(self, function: Callable[..., Any], *, tried: bool) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file, self._impl.locator.get_source_stamp())
        self._load = self._load_overload if tried else super().load_overload

    def is_empty(self) -> bool:
        with suppress(Exception):
            return self._cache_file.is_empty()  # type: ignore[no-any-return]
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self.filler and self.filler.poll() is None:
            announce(COMPILING)
            self.filler.wait()
        with suppress(Exception):  # A damaged pickle raises errors of every type.
            return self._load(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """Each entry bears a checksum, since damaged machine code would run.

    It also bears its key and its source's stamp. Numba writes the index first, so on a full disk that may come to
    point at an older entry.
    """

    def __init__(self, files: Any, source_stamp: object) -> None:
        self._files, self._source_stamp, self.flush = files, source_stamp, files.flush

    def is_empty(self) -> bool:
        return not self._files._load_index()

    def load(self, key: object) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        if zlib.crc32(content) != checksum:
            return None
        made_for, entry = pickle.loads(content)
        return entry if made_for == (key, self._source_stamp) else None

    def save(self, key: object, entry: Any) -> None:
        content = dumps(((key, self._source_stamp), entry))
        try:
            self._files.save(key, (zlib.crc32(content), content))
        except Exception:
            self.flush()  # The index may be what is damaged.
            self._files.save(key, (zlib.crc32(content), content))
