"""Lint, types, tests and parity. `nox --list` shows them all; `nox` runs what CI runs."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nox

# The longest starts first, and the others take turns beside it.
nox.options.sessions = [
    "tests_backends",
    "lint",
    "types",
    "package",
    "docs",
    "tests_numpy",
    "triton",
    "containers",
]
nox.options.reuse_venv = "yes"

TORCH, STRICT = "torch==2.13.0", "array-api-strict>=2.6"
CUPY = os.environ.get("CUPY_PACKAGE", "cupy-cuda12x")
HAS_CUPY_WHEEL = "; sys_platform != 'darwin'"
PROJECT = nox.project.load_toml("pyproject.toml")["project"]
PYTEST = ("pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal")
PARITY = ("python", "-m", "spectral_bridges.parity")
# Two threads keep the threaded paths tested, without each test process taking every core.
# The timeout stops idle ones from spinning.
THREADS = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "1", "OPENBLAS_THREAD_TIMEOUT": "4"}


def install(session: nox.Session, *packages: str, extras: str = "test") -> None:
    # Compiling every module takes longer than installing it, and few are ever imported.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", "--editable", f".[{extras}]", *packages)


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all the code."""
    session.install("ruff>=0.17,<0.18")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")


@nox.session
def types(session: nox.Session) -> None:
    """Run mypy on the source."""
    install(session, "mypy>=2.5,<3", extras="plot")
    session.run("mypy")


@nox.session
def tests_numpy(session: nox.Session) -> None:
    """Run the tests with neither torch nor CuPy installed."""
    install(session)
    absent = "import importlib.util as u; assert not (u.find_spec('torch') or u.find_spec('cupy'))"
    session.run("python", "-c", absent)
    session.run(*PYTEST, *session.posargs, env=THREADS)


@nox.session
def tests_backends(session: nox.Session) -> None:
    """Run the tests that need an extra, parity included, on every backend that is here."""
    install(session, TORCH, STRICT, CUPY + HAS_CUPY_WHEEL, extras="test,dask,explore")
    wanted = "torch or strict or cupy or dask or distributed or plot or save_and_predict"
    session.run(*PYTEST, "-k", wanted, *session.posargs, env=THREADS)


@nox.session
def containers(session: nox.Session) -> None:
    """Read columns, JAX arrays and arrays on disk, with the real libraries."""
    install(session, extras="test,containers")
    session.run("pytest", "-q", "tests/data/test_containers.py", *session.posargs, env=THREADS)


@nox.session
def browser(session: nox.Session) -> None:
    """Browse the page of `plot.explore` in headless Chromium; screenshots go to build/browser."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        session.skip("Chromium is not installed")
    install(session, "playwright", extras="test,explore")
    session.run("pytest", "-q", "tests/plot/browser_checks.py", env={"CHROMIUM": chromium})


@nox.session
def clients(session: nox.Session) -> None:
    """Run BERTopic and a Scanpy recipe on this estimator."""
    install(session, TORCH, "bertopic", "scanpy")
    session.run("pytest", "-q", "tests/real_clients.py", *session.posargs)


@nox.session
@nox.parametrize(
    "backend",
    ["torch", "strict", "simulated", "cupy"],
    ids=["torch", "strict", "simulated", "cupy"],
)
def parity(session: nox.Session, backend: str) -> None:
    """Compare one backend with NumPy, as far as a machine without a GPU can."""
    install(session, {"strict": STRICT, "cupy": CUPY}.get(backend, TORCH))
    if backend == "simulated":
        session.run("pytest", "-q", "tests/backends/simulated_checks.py")
    elif backend == "cupy":
        session.run("pytest", "-q", "tests/backends/test_cupy.py")
        session.run(*PARITY, "--backend", "cupy", success_codes=[0, 2])  # 2: reported as skipped.
    else:
        session.run(*PARITY, "--backend", backend)


@nox.session
def triton(session: nox.Session) -> None:
    """Run Triton's kernels in its interpreter, and compile them for three generations of cards."""
    if sys.platform != "linux":
        session.skip("Triton has wheels only for Linux")
    install(session, TORCH, "triton==3.6.0", "numpy<2.4")  # Its interpreter fails on NumPy 2.4.
    interpreted = THREADS | {"TRITON_INTERPRET": "1"}
    tests = ("tests/backends/test_fused.py", "-W", "ignore::DeprecationWarning")
    session.run(*PYTEST, *tests, *session.posargs, env=interpreted)
    session.run("pytest", "-q", "tests/backends/triton_builds.py")


@nox.session
def faults(session: nox.Session) -> None:
    """Run whole fits on the simulated device with every operation broken in turn."""
    install(session, TORCH)
    checks = "tests/backends/fault_checks.py"
    session.run(*PYTEST, checks, *session.posargs, env=THREADS | {"ALL_FAULTS": "1"})


@nox.session
def dpnp(session: nox.Session) -> None:
    """Run parity on dpnp, whose OpenCL device is not the host. It installs 3 GB."""
    install(session, "dpnp", "intel-opencl-rt")
    libraries = Path(session.virtualenv.location) / "lib"
    driver = {
        "OCL_ICD_FILENAMES": str(libraries / "libintelocl.so"),
        "LD_LIBRARY_PATH": str(libraries),
        # On a CPU, dpnp 0.20 deadlocks once its six default threads all wait for the GIL.
        "SYCL_QUEUE_THREAD_POOL_SIZE": "64",
    }
    session.run(*PARITY, "--backend", "dpnp", "--dtype", "float64", *session.posargs, env=driver)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the documentation site in `site/`; a broken link or anchor fails it."""
    session.install("--no-compile", "ruff>=0.17,<0.18", *PROJECT["optional-dependencies"]["docs"])
    session.run("mkdocs", "build", "--strict")


@nox.session
def tutorial(session: nox.Session) -> None:
    """Run the tutorial, which downloads a model of 90 MB; pass your own items after `--`."""
    install(session, TORCH, extras="tutorial")
    session.run("python", "docs/examples/tutorial.py", "--out", "build/tutorial", *session.posargs)


@nox.session
@nox.parametrize("target", ["torch:cuda", "torch:mps", "cupy:cuda"], ids=["cuda", "mps", "cupy"])
def hardware(session: nox.Session, target: str) -> None:
    """Run parity and the tests on a real device, or say why not."""
    install(session, CUPY if target.startswith("cupy") else TORCH)
    table = str(session.run(*PARITY, "--backend", target, success_codes=[0, 2], silent=True))
    if skipped := re.search("SKIPPED: (.*)", table):
        session.skip(skipped[1])
    print(table)
    session.run("pytest", "-q", "-k", target.replace(":", "_"))


@nox.session(python="3.11")
def lowest(session: nox.Session) -> None:
    """Run the tests on the lowest versions that pyproject.toml allows."""
    extras = PROJECT["optional-dependencies"]
    declared = [
        *PROJECT["dependencies"],
        *(r for e in ("torch", "cuda12", "dask", "explore") for r in extras[e]),
    ]
    install(session, *(requirement.replace(">=", "==") for requirement in declared))
    session.run(*PYTEST, *session.posargs, env=THREADS)


@nox.session(reuse_venv=False)
def package(session: nox.Session) -> None:
    """Install a wheel, then the git URL, and run each outside the checkout."""
    root = Path.cwd()
    with tempfile.TemporaryDirectory() as outside:
        session.run("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", outside, ".")
        sources = [str(next(Path(outside).glob("*.whl")))]
        sources += [f"git+{root.as_uri()}"] if (root / ".git").exists() else []
        with session.chdir(outside):
            for source in sources:
                session.install("--no-compile", source)
                session.run("python", str(root / "docs" / "examples" / "digits.py"))
                session.run("pip", "uninstall", "--quiet", "--yes", PROJECT["name"])
