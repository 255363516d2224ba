"""Compiled programs: built in the background, kept in memory, and traced once per machine.

JAX's own cache saves compiling but not tracing, nor the imports that tracing needs. So where that
cache is switched on, each traced program is stored beside it with `jax.export`.
"""

import functools
import hashlib
import importlib.metadata
import os
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.export

import jds_kernels
from jds.files import replacing
from jds_kernels.samplers.chain import ChainState, Draws
from jds_kernels.samplers.laplace import Frame, Laplace
from jds_kernels.target import Target

_MOST_KEPT = 64
_TRACED_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpyro", "optax")
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # The default order spreads each tiny operation over threads that the other chains need.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # The older code generator compiles these programs in half the time.
    "xla_cpu_use_fusion_emitters": False,
}
_compiled: OrderedDict[Any, Any] = OrderedDict()

for _result in (ChainState, Draws, Frame, Laplace):
    jax.export.register_namedtuple_serialization(_result, serialized_name=f"jds.{_result.__name__}")

Program = Callable[..., Any]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_device(tree: Any) -> Any:
    """Transfer once what will be passed many times."""
    with jax.enable_x64(True):
        return jax.device_put(tree)


def compile_programs(*requests: tuple[Any, ...]) -> list[Program]:
    """Each request is (function, target, *example arguments). Put the slowest first.

    The programs compute in float64 whatever the caller's setting, and return NumPy arrays.
    """
    return in_threads(lambda request: _compile(*request), requests)


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """XLA releases the interpreter while it compiles or runs, so threads use every core."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, items))


def _compile(function: Callable[..., Any], target: Target, *others: Any) -> Program:
    with jax.enable_x64(True):
        leaves, structure = jax.tree.flatten((target, *others))
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        key = (function, structure, shapes)
        executable = _compiled.pop(key, None)
        if executable is None:
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
            if folder := _cache_folder(function, target):
                name = f"{function.__module__}.{function.__qualname__} {structure} {shapes}"
                flat = jax.jit(_exported(flat, shapes, name, folder).call)
            executable = _build(flat.lower(*shapes))
    _compiled[key] = executable
    if len(_compiled) > _MOST_KEPT:
        _compiled.popitem(last=False)

    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(executable(*jax.tree.leaves(arguments)))

    return run


def _build(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # Options come and go between XLA releases; none is needed for a right answer.
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            del options[unknown[0]]


def _cache_folder(function: Callable[..., Any], target: Target) -> Path | None:
    """None unless all the traced code is the kernels', whose source the stored name covers."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    ours = all(
        code.__module__.startswith("jds_kernels.") for code in (function, type(target.likelihood))
    )
    usable = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) / "jds" if ours and usable else None


def _exported(flat: Any, shapes: tuple[Any, ...], name: str, folder: Path) -> jax.export.Exported:
    identity = f"{_code_version()} {jax.default_backend()} {name}"
    path = folder / _digest(identity.encode()).hex()
    try:
        stored = path.read_bytes()
        if stored[:32] == _digest(stored[32:]):
            return jax.export.deserialize(bytearray(stored[32:]))
    except OSError:
        pass  # not stored yet
    serialised = jax.export.export(flat)(*shapes).serialize()
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(_digest(serialised) + serialised)
    except OSError:
        pass  # a cache that cannot be written costs only time
    return jax.export.deserialize(serialised)


@functools.cache
def _code_version() -> str:
    sources = sorted(Path(jds_kernels.__file__).parent.rglob("*.py"))
    versions = [importlib.metadata.version(name) for name in _TRACED_LIBRARIES]
    return f"{_digest(b''.join(path.read_bytes() for path in sources)).hex()} {versions}"


def _digest(content: bytes | bytearray) -> bytes:
    return hashlib.sha256(content).digest()
