"""From LLVM's text to the address of its code, by way of a cache of object files on disk."""

import contextlib
import hashlib
import os
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sinespec._extras import require

_lock = threading.RLock()
_addresses: dict[str, int] = {}
if hasattr(os, "register_at_fork"):  # a child must not inherit a half-made module
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _Host(NamedTuple):
    machine: Any
    engine: Any
    description: str  # all that object code depends on, beside its text


def _llvm() -> Any:
    return require("llvmlite.binding", "fast", "jit=True")


@cache
def _processor() -> tuple[str, str]:
    """Its name and its features."""
    with _lock:
        llvm = _llvm()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # some systems do not tell
            return "generic", ""


def register_bytes() -> int:
    """The size of the processor's widest vectors."""
    features = _processor()[1].split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


def machine_for(triple: str, processor: str, features: str) -> Any:
    return (
        _llvm()
        .Target.from_triple(triple)
        .create_target_machine(processor, features, opt=2, jit=True)
    )


@cache
def _host() -> _Host:
    llvm = _llvm()
    kind = llvm.get_process_triple(), *_processor()
    # The engine owns the machine that it is given.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine_for(*kind))
    return _Host(machine_for(*kind), engine, repr((llvm.llvm_version_info, kind)))


def object_code(text: str, name: str, machine: Any) -> bytes:
    llvm = _llvm()
    module = llvm.parse_assembly(text.replace("@step(", f"@{name}("))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1))
    passes.run(module.get_function(name), builder)
    return bytes(machine.emit_object(module))


def cache_folder() -> Path | None:
    """``None`` if there is none, or if others could put code in it."""
    try:
        home = (
            os.environ.get("XDG_CACHE_HOME")
            or os.environ.get("LOCALAPPDATA")
            or Path.home() / ".cache"
        )
        folder = Path(os.environ.get("SINESPEC_CACHE") or Path(home, "sinespec"))
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_own = not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )
    return folder if is_own else None


def _seal(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _cached(text: str, name: str) -> bytes:
    """A file that is damaged is made again, and one that cannot be written costs only time."""
    if (folder := cache_folder()) is None:
        return object_code(text, name, _host().machine)
    with contextlib.suppress(OSError):
        stored = (folder / name).read_bytes()
        if stored[:32] == _seal(name, stored[32:]):
            return stored[32:]
    code = object_code(text, name, _host().machine)
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as drafts:
        (draft := Path(drafts, name)).write_bytes(_seal(name, code) + code)
        draft.replace(folder / name)
    return code


def address_of_code(text: str) -> int:
    """Of the function ``@step`` in this text."""
    if (address := _addresses.get(text)) is None:
        with _lock:
            if text not in _addresses:
                host = _host()
                name = "step" + hashlib.sha256((host.description + text).encode()).hexdigest()[:40]
                host.engine.add_object_file(_llvm().ObjectFileRef.from_data(_cached(text, name)))
                host.engine.finalize_object()
                _addresses[text] = host.engine.get_function_address(name)
            address = _addresses[text]
    return address
