"""JAX's compilation cache, without which compiling is most of every run."""

import os
import warnings

import jax
import platformdirs


def use_compilation_cache() -> None:
    """Keep compiled programs in the user's cache folder, unless JAX has been given another."""
    # By default JAX keeps only what took over a second, and few of these programs do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A cache that is full, damaged or read-only costs time, and changes no result.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        folder = platformdirs.user_cache_dir("lpdjax", appauthor=False)
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)  # private, since it holds code
        except OSError as error:
            warnings.warn(f"Every run compiles anew, for want of a cache: {error}", stacklevel=1)
        else:
            jax.config.update("jax_compilation_cache_dir", folder)
