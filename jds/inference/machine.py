"""How programs run: in which precision, and spread over which cores or devices."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jds.errors import InputError
from jds.inference import programs
from jds.inference.threads import cores, in_threads
from jds_kernels.target import Target

Precision = Literal["float64", "float32"]
Program = Callable[..., Any]

_AXIS = "devices"
_SMALL_DATA = 50_000  # numbers
_FEWEST_ROWS_A_DEVICE = 8
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # The default order spreads each tiny operation over threads that the other chains need.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}


class Request(NamedTuple):
    """A function to compile, with arguments of the shapes that it will be given."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    mapped: bool = False  # over the leading axis of the last argument, which may come shorter
    work: Literal["brief", "usual", "long"] = "usual"  # what compiling it well is worth


@dataclasses.dataclass(frozen=True)
class Machine:
    precision: Precision = "float64"
    vectorise: bool | None = None
    shard_sites: bool = False  # instead of the mapped axis

    @property
    def vmapped(self) -> bool:
        """Whether a mapped axis runs as one vmap. On a lone CPU, a thread an item is faster."""
        if jax.local_device_count() > 1:
            return True
        return jax.default_backend() != "cpu" if self.vectorise is None else self.vectorise

    def put(self, tree: Any) -> Any:
        """Transfer once what will be passed many times."""
        with self._settings():
            return jax.device_put(tree, self._shardings(tree, PartitionSpec()))

    def compile(self, *requests: Request) -> list[Program]:
        """Side by side, so put the slowest first. The programs return NumPy arrays."""
        return in_threads(self._mapped_or_plain, requests)

    def _mapped_or_plain(self, request: Request) -> Program:
        if not request.mapped:
            return self._program(request)
        *shared, items = request.arguments
        if not self.vmapped:
            single = self._program(
                Request(request.function, (*shared, take(items, 0)), work=request.work)
            )

            def in_turn(*arguments: Any) -> Any:
                *shared, items = arguments
                return stack(
                    in_threads(lambda at: single(*shared, take(items, at)), range(length(items)))
                )

            return in_turn
        shards = 1 if self.shard_sites else jax.local_device_count()
        lanes = -(-length(items) // shards) * shards

        def filled(items: Any) -> Any:
            return take(items, np.arange(lanes) % length(items))

        whole = self._program(request._replace(arguments=(*shared, filled(items))))
        return lambda *all: take(whole(*all[:-1], filled(all[-1])), slice(length(all[-1])))

    def _program(self, request: Request) -> Program:
        function, (*shared, last), mapped, work = request
        mesh = _mesh()
        split = mesh is not None and mapped and not self.shard_sites
        leaves, structure = jax.tree.flatten(request.arguments)
        common = len(jax.tree.leaves(shared))

        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves))

        if mapped:
            flat = jax.vmap(flat, (None,) * common + (0,) * (len(leaves) - common))
        layout = PartitionSpec(_AXIS) if split else PartitionSpec()
        if split:
            specs = (PartitionSpec(),) * common + (layout,) * (len(leaves) - common)
            flat = jax.shard_map(flat, mesh=mesh, in_specs=specs, out_specs=layout, check_vma=False)
        places = self._shardings(shared, PartitionSpec()), self._shardings(last, layout)
        targets = [
            x for x in jax.tree.leaves(request.arguments, is_leaf=_is_target) if _is_target(x)
        ]
        code = (function, *(type(target.likelihood) for target in targets))
        storable = mesh is None and all(part.__module__.startswith("jds_kernels.") for part in code)
        identity = (function.__module__, function.__qualname__, structure, mapped, self.precision)
        with self._settings():
            shapes = [
                jax.ShapeDtypeStruct(
                    leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), sharding=place
                )
                for leaf, place in zip(
                    leaves, jax.tree.leaves(places) or [None] * len(leaves), strict=True
                )
            ]
            executable = programs.build(
                flat, shapes, self._options(work, targets), identity, storable
            )

        def run(*arguments: Any) -> Any:
            with self._settings():
                return jax.device_get(executable(*jax.tree.leaves(arguments)))

        return run

    def _options(self, work: str, targets: list[Target]) -> dict[str, Any]:
        if jax.default_backend() != "cpu":
            return {}
        options = _CPU_OPTIONS | {"xla_cpu_parallel_codegen_split_count": cores()}
        if work != "long" and sum(target.data_size for target in targets) < _SMALL_DATA:
            # The older code generator takes half the time, and its code runs a third slower.
            options["xla_cpu_use_fusion_emitters"] = False
            if self.precision == "float64":
                options["xla_disable_hlo_passes"] = "tree_reduction_rewriter"
                options["xla_cpu_experimental_ynn_fusion_type"] = (
                    ""  # its calls outweigh small sums
                )
            if work == "brief":
                options["xla_backend_optimization_level"] = 0
        else:
            options["xla_backend_optimization_level"] = 3
        return options

    def _shardings(self, tree: Any, layout: PartitionSpec) -> Any:
        """None on one device. With sharded sites, XLA partitions whatever touches the data."""
        mesh = _mesh()
        if mesh is None:
            return None

        def along_rows(leaf: Any) -> NamedSharding:
            rows = leaf.shape[-1] if leaf.ndim else 0
            if rows % mesh.size or rows < _FEWEST_ROWS_A_DEVICE * mesh.size:
                return NamedSharding(mesh, layout)
            return NamedSharding(mesh, PartitionSpec(*[None] * (leaf.ndim - 1), _AXIS))

        def place(node: Any) -> Any:
            placed = jax.tree.map(lambda _: NamedSharding(mesh, layout), node)
            if self.shard_sites and _is_target(node):
                return dataclasses.replace(placed, data=jax.tree.map(along_rows, node.data))
            return placed

        return jax.tree.map(place, tree, is_leaf=_is_target)

    @contextlib.contextmanager
    def _settings(self) -> Iterator[None]:
        # Left to themselves, accelerators multiply float32 matrices in fewer bits.
        with jax.enable_x64(self.precision == "float64"), jax.default_matmul_precision("highest"):
            yield


def check_memory(wanted: float, remedy: str) -> None:
    """Against the machine's own, where the system tells it."""
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if wanted > present:
            raise InputError(
                f"That takes about {wanted / 1e9:,.0f} GB of memory, and this machine has "
                f"{present / 1e9:,.0f}. {remedy}"
            )


def stack(trees: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def take(stacked: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def length(stacked: Any) -> int:
    return len(jax.tree.leaves(stacked)[0])


def _mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None


def _is_target(node: Any) -> bool:
    return isinstance(node, Target)
