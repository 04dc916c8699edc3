"""Machine code, compiled once and kept on disk. The cache can be deleted at any time."""

import ctypes
import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from chainwright.core.version import __version__
from chainwright.engines.native.cpu import Cpu, current_cpu
from chainwright.files import write_atomically

_HEADER = b"chainwright object code, format 1\n"
_GENERATORS = (
    *("engines/native/*", "engines/compiled/**/*", "engines/floors", "engines/settling"),
    *("inference/metropolis/*", "core/expressions/*"),
)

logger = logging.getLogger(__name__)


class Library:
    """Loaded machine code. Its functions live as long as it does."""

    def __init__(self, code: bytes, cpu: Cpu) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), cpu.machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def function(self, name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
        return ctypes.CFUNCTYPE(result, *arguments)(self.address(name))


def cache_folder() -> Path:
    if chosen := os.environ.get("CHAINWRIGHT_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chainwright"


def load_library(description: str, generate: Callable[[], object]) -> Library:
    """The code for the LLVM module that `generate` returns. `description` must determine that module."""
    cpu = current_cpu()
    identity = "\n".join((description, __version__, llvmlite.__version__, _generator_digest(), *cpu))
    return _load(hashlib.sha256(identity.encode()).hexdigest(), generate, cpu)


def object_code(module: object, cpu: Cpu) -> bytes:
    machine = cpu.machine()
    parsed = llvm.parse_assembly(str(module))
    parsed.triple, parsed.data_layout = cpu.triple, str(machine.target_data)
    parsed.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    return bytes(machine.emit_object(parsed))


def _load(key: str, generate: Callable[[], object], cpu: Cpu) -> Library:
    path = cache_folder() / f"{key}.bin"
    code = _read(path)
    if code is None:
        code = object_code(generate(), cpu)
        try:
            # Two jobs may both get here; each renames a whole file into place.
            write_atomically(path, _HEADER + hashlib.sha256(code).digest() + code)
        except OSError as error:
            logger.warning("compiled code is not cached (%s); set CHAINWRIGHT_CACHE to another folder", error)
    return Library(code, cpu)


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes().removeprefix(_HEADER)
    except OSError:
        return None
    checksum, code = stored[:32], stored[32:]
    if hashlib.sha256(code).digest() == checksum:
        return code
    logger.warning("%s is damaged; compiling it again", path)
    return None


@cache
def _generator_digest() -> str:
    """An edited checkout keeps its version number, so the generators' source is part of the key."""
    package = Path(__file__).parents[2]
    return source_digest(*(file for pattern in _GENERATORS for file in sorted(package.glob(f"{pattern}.py"))))


@cache
def source_digest(*files: str | Path) -> str:
    """Name a generator by its source, so that editing it does not leave old machine code in use."""
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()
