"""A folder of finished pieces of work, from which an interrupted run goes on."""

import contextlib
import io
import json
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jds.errors import InputError, listing
from jds.files import digest, read_sealed, write_sealed, writing

FORMAT_VERSION = 1
_SECONDS_BETWEEN_SAVES = 2.0


class Checkpoint:
    """Pieces are sealed and written atomically. A damaged one is ignored, and so done again."""

    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        """`identity` holds, as JSON, all that decides the result."""
        self._folder, self._manifest = folder, folder / "manifest"
        self._identity = {
            name: digest(json.dumps(part, sort_keys=True).encode())
            for name, part in identity.items()
        }

    @contextlib.contextmanager
    def held(self) -> Iterator["Checkpoint"]:
        """The system drops the lock when its process dies, however that happens."""
        import filelock

        lock = filelock.FileLock(self._folder / "lock", timeout=0)
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"Another run is using {self._folder}. Wait, or use another folder."
                ) from None
        try:
            self._refuse_other_work()
            yield self
        finally:
            lock.release()

    def pieces(self) -> Iterator[bytes]:
        return filter(None, map(read_sealed, sorted(self._folder.glob("*.piece"))))

    def add(self, piece: bytes) -> None:
        manifest = {"format": FORMAT_VERSION, "identity": self._identity}
        with writing(self._folder):
            if read_sealed(self._manifest) is None:
                write_sealed(self._manifest, json.dumps(manifest).encode())
            write_sealed(self._folder / f"{uuid.uuid4().hex}.piece", piece)

    def discard(self) -> None:
        """Remove only what a checkpoint writes."""
        for pattern in ("*.piece", ".*.tmp", "manifest", "lock"):
            for path in self._folder.glob(pattern):
                with contextlib.suppress(OSError):
                    path.unlink()
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    def _refuse_other_work(self) -> None:
        remedy = "Use another folder, or delete that one to start afresh."
        stored = read_sealed(self._manifest)
        if stored is None:
            if any(self._folder.glob("*.piece")):
                raise InputError(
                    f"{self._manifest} is damaged, so the run cannot be identified. {remedy}"
                )
            return
        manifest = json.loads(stored)
        if manifest["format"] > FORMAT_VERSION:
            raise InputError(f"{self._folder} was written by a newer jds. Upgrade jds.")
        changed = [n for n, part in self._identity.items() if manifest["identity"].get(n) != part]
        if changed:
            raise InputError(
                f"{self._folder} holds the work of another run; what differs: {listing(changed)}. "
                f"Undo the change to go on with it. {remedy}"
            )


class Memory:
    """Named results of a deterministic run. Replaying the run with them resumes it exactly."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self._checkpoint, self._saved_at = checkpoint, time.monotonic()
        self._known: dict[str, np.ndarray] = {}
        self._unsaved: dict[str, Any] = {}
        for piece in checkpoint.pieces() if checkpoint else ():
            self._known |= np.load(io.BytesIO(piece), allow_pickle=False)

    def recall(self, name: str, like: Any, compute: Callable[..., Any], *arguments: Any) -> Any:
        """`like` is a pytree with the structure of the result."""
        leaves, structure = jax.tree.flatten(like)
        keys = [f"{name} {leaf}" for leaf in range(len(leaves))]
        if keys[0] in self._known:
            return jax.tree.unflatten(structure, map(self._known.pop, keys))
        result = compute(*arguments)
        if self._checkpoint:
            self._unsaved |= zip(keys, jax.tree.leaves(result), strict=True)
            if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
                np.savez(piece := io.BytesIO(), **self._unsaved)
                self._checkpoint.add(piece.getvalue())
                self._unsaved, self._saved_at = {}, time.monotonic()
        return result
