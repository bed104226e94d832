import platform

from oefcore.conic import jit
from oefcore.solvers.interior_point import ldl

# Elsewhere qdldl's compiler may fuse a product with a sum, which moves the last bit.
SAME_BITS = platform.machine() in ("x86_64", "AMD64")


def compile_kernels(monkeypatch, wanted, *modules):
    """Have the modules' kernels run compiled, or not, whatever the cache holds."""
    ldl._remembered_analysis.cache_clear()
    for module in modules:
        for item in vars(module).values():
            if isinstance(item, jit._Kernel):
                monkeypatch.setattr(item, "is_ready", lambda *_: wanted)
