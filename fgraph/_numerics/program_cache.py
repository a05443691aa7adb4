"""Compiled programs that last from one process to the next, if the variable FGRAPH_CACHE asks for that.

JAX's own cache finds a program by its text, so it must trace first, which takes seconds. This one finds it by
all that determines the text: our source files, the arguments' structure and types, and JAX's settings. A
user's own stop test or kind of factor could change under the same key, so programs with one are not stored.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import platformdirs
from jax.sharding import NamedSharding
from jax.tree_util import PyTreeDef

MAX_BYTES = 2**28
# The packages of this distribution.
_OURS = ("fgraph", "css")


def folder() -> str | None:
    """What FGRAPH_CACHE says: "on" for the user's cache folder, a folder of its own, or "off"."""
    chosen = os.environ.get("FGRAPH_CACHE") or "off"
    return None if chosen == "off" else chosen


def is_ours(function: Callable[..., Any], tree: PyTreeDef) -> bool:
    """Whether a function, and every class among its arguments, is defined in our source files."""

    def is_plain(tree: PyTreeDef) -> bool:
        node = tree.node_data()
        known = node is None or node[0].__module__.split(".")[0] in (*_OURS, "builtins")
        return known and all(map(is_plain, tree.children()))

    return function.__module__.split(".")[0] in _OURS and is_plain(tree)


def stored(jitted: Any, chosen: str, description: tuple[Any, ...]) -> Callable[..., Any]:
    """`jitted`, with its programs kept on disk. `description` is all that they depend on besides arrays."""
    programs: dict[Any, Callable[..., Any]] = {}

    def call(*leaves: Any) -> Any:
        settings = jax.config.values
        shardings = (leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array))
        is_sharded = jax.local_device_count() > 1 or any(isinstance(s, NamedSharding) for s in shardings)
        if is_sharded or settings["jax_disable_jit"]:
            return jitted(*leaves)
        types = tuple(map(jax.typeof, leaves))
        if (key := (types, settings["jax_enable_x64"])) not in programs:
            text = repr((description, types, sorted(settings.items()), _environment()))
            name = hashlib.sha256(text.encode()).hexdigest()
            programs[key] = _load_or_compile(jitted, leaves, chosen, name)
        return programs[key](*leaves)

    return call


def _load_or_compile(jitted: Any, leaves: tuple[Any, ...], chosen: str, name: str) -> Callable[..., Any]:
    """An entry that cannot be read or written costs only the time to compile it, and is then replaced."""
    from jax.experimental import serialize_executable

    with contextlib.suppress(Exception):  # zlib's checksum refuses an entry that is cut short or damaged.
        entry = _entries(chosen) / f"{name}-cache"
        code, inputs, outputs = pickle.loads(zlib.decompress(entry.read_bytes()))
        program = serialize_executable.deserialize_and_load(code, inputs, jax.tree.structure(outputs))
        with contextlib.suppress(OSError):
            entry.touch()
        return program
    program = jitted.lower(*leaves).compile()
    if jax.config.values["jax_compilation_cache_dir"]:
        return program  # If it came from JAX's own cache, XLA would serialize it without its machine code.
    with contextlib.suppress(Exception):  # A program that calls back into Python cannot be serialized.
        code, inputs, tree = serialize_executable.serialize(program)
        outputs = tree.unflatten(range(tree.num_leaves))  # A module can be pickled, but not its structure.
        content = zlib.compress(pickle.dumps((code, inputs, outputs)), 1)
        _write(_entries(chosen) / f"{name}-cache", content)
    return program


def _entries(chosen: str) -> Path:
    base = platformdirs.user_cache_dir("fgraph-css", appauthor=False) if chosen == "on" else chosen
    return Path(base, "programs").expanduser()


def _write(entry: Path, content: bytes) -> None:
    """The entry appears whole or not at all. Then the least recently used ones go, down to `MAX_BYTES`."""
    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # Private, since entries are executed.
    # A draft has the suffix of an entry, so one that a killed process leaves behind is evicted too.
    with tempfile.NamedTemporaryFile(dir=entry.parent, suffix="-cache", delete=False) as draft:
        draft.write(content)
    os.replace(draft.name, entry)
    total, entries = 0, [(path.stat(), path) for path in entry.parent.glob("*-cache")]
    for status, path in sorted(entries, key=lambda each: -each[0].st_mtime):
        if (total := total + status.st_size) > MAX_BYTES:
            path.unlink(missing_ok=True)


@functools.cache
def _environment() -> tuple[Any, ...]:
    """Our source files, the libraries that trace them, and the machine that the code is made for."""
    root, sources = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for package in _OURS for path in (root / package).rglob("*.py")):
        sources.update(path.read_bytes())
    try:  # A home folder may be shared among machines whose processors differ.
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    device = jax.local_devices()[0]
    libraries = jax.__version__, jax.lib.__version__, equinox.__version__, device.client.platform_version
    return sources.hexdigest(), libraries, processor, cores, device.device_kind, os.environ.get("XLA_FLAGS")
