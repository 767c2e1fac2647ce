"""Which GPU the tests meet. `pytest -m gpu` takes the real one, and all else the simulator."""

import gc
import os
from contextlib import suppress

import pytest

from primetone.backends import _choose

from . import simulator
from .signatures import check_arguments
from .simulator.building import only_process


def pytest_addoption(parser):
    told = "what tests marked gpu run on; real by default with `-m gpu` and an NVIDIA driver"
    parser.addoption("--gpu", choices=["simulated", "real"], help=told)


def pytest_configure(config):
    if not config.option.gpu:
        is_real = config.option.markexpr == "gpu" and _choose._has_driver()
        config.option.gpu = "real" if is_real else "simulated"
    if config.option.gpu == "simulated":
        # Looking for the driver would load it, and the simulator could then not take its place.
        _choose._has_driver = lambda: False


def pytest_collection_finish(session):
    """The simulator must come before CuPy, which other libraries import if they find it."""
    is_needed = any(
        item.get_closest_marker("gpu") or "simulated" in item.fixturenames for item in session.items
    )
    if is_needed and session.config.option.gpu == "simulated":
        with suppress(simulator.UnavailableError):  # the tests then skip, with the reason
            simulator.simulator()


def pytest_report_header(config):
    return f"GPU: {config.option.gpu}"


@pytest.fixture(scope="session")
def simulated(pytestconfig):
    if pytestconfig.option.gpu == "real":
        pytest.skip("the simulator cannot share a process with a real GPU")
    try:
        gpu = simulator.simulator()
    except simulator.UnavailableError as reason:
        pytest.skip(f"no simulated GPU: {reason}")
    if "PYTEST_XDIST_WORKER" in os.environ:  # one compiles, and the rest find it in the cache
        with only_process("kernels"), gpu.installed():
            _choose.gpu_or_reason().compile_all(1)
    return gpu


@pytest.fixture
def fresh_choice():
    """Forgets which back end was chosen, before the test and after it."""
    _choose.warn_once.cache_clear()
    _choose.forget()
    yield
    _choose.forget()


@pytest.fixture
def device(simulated, fresh_choice, monkeypatch):
    """Makes backend="cuda" run on the simulator, without the self-test."""
    from primetone.backends._cuda import CudaBackend

    def checked(backend, kernel, items, nanoseconds, *arguments):
        check_arguments(simulated.cupy, kernel, arguments)
        launch(backend, kernel, items, nanoseconds, *arguments)

    launch = CudaBackend.launch
    monkeypatch.setattr(CudaBackend, "launch", checked)
    gc.freeze()  # CuPy collects garbage whenever memory runs out, which pytest's heap makes slow
    try:
        with simulated.installed():
            yield simulated
    finally:
        gc.unfreeze()


@pytest.fixture(autouse=True)
def _gpu_for_marked_tests(request):
    if request.node.get_closest_marker("gpu") and request.config.option.gpu == "simulated":
        request.getfixturevalue("device")


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.param


@pytest.fixture(params=[pytest.param("cuda", marks=pytest.mark.gpu)])
def cupy():
    return pytest.importorskip("cupy")
