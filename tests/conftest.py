import os

import jax
import pytest

from benchmarks import real_data
from lpdjax._cli.main import main

# Compiling is most of the suite's time, and these small programs gain nothing from more of it.
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = (
        f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"
    )
jax.config.update("jax_disable_most_optimizations", True)
# Before JAX starts, so that the tests of `mesh=` have devices to spread over.
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory, worker_id):
    """Compilation is most of the suite's time, so the workers of one run share theirs."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "compiled"
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.fixture
def compiling(caplog):
    """Counts the programs that have been compiled since the test began."""
    with jax.log_compiles():
        yield lambda: sum(record.message.startswith("Compiling") for record in caplog.records)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def real():
    """The loaders of the real data sets."""
    if not real_data.available():
        pytest.skip(real_data.UNAVAILABLE)
    return real_data


@pytest.fixture
def run(capsys):
    """The command, in this process. It keeps to the cache folder that JAX is given above."""

    def run(*arguments):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    threshold = jax.config.jax_persistent_cache_min_compile_time_secs
    yield run
    jax.config.update("jax_persistent_cache_min_compile_time_secs", threshold)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of a report's time, so most tests of one leave its pictures blank."""
    monkeypatch.setattr("lpdjax._report.pictures.encoded", lambda *_: "")
