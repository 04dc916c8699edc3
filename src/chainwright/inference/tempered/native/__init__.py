"""The inner loops of `tempered` as machine code. In NumPy they would cost more than a fast model does."""

from ctypes import c_int64, c_void_p
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from chainwright.engines.native.cache import load_library, source_digest
from chainwright.engines.native.cpu import current_cpu


@cache
def routines() -> SimpleNamespace:
    """They serve every problem, so they are compiled once. Each takes its memory and a count of points."""

    def generate() -> object:
        from chainwright.inference.tempered.native.potential import generate_module

        return generate_module(current_cpu().vector_width)

    here = Path(__file__).parent
    sources = *sorted(here.glob("*.py")), here.parents[1] / "hamiltonian" / "frame.py"
    library = load_library(f"tempered {source_digest(*sources)}", generate)
    names = ("curves", "log_joint", "place")
    functions = {name: library.function(name, c_int64, c_void_p, c_int64) for name in names}
    return SimpleNamespace(**functions, library=library)  # the code lives as long as its library
