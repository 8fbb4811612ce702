"""Java programs, run on the jars that pom.xml names."""

import fcntl
import hashlib
import shutil
from pathlib import Path

from tests.support.processes import ROOT, require, run_tool

POM = Path(__file__).with_name("pom.xml")
CACHE = ROOT / ".cache"
FAST_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")
_INSTALL_JDK = "install JDK 17 or later (apt-get install default-jdk-headless)"


def classpath():
    """Return the class path, fetching the jars once for each version of the pom."""
    jars = CACHE / f"jars-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "jars.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            _fetch(jars)
    return str(jars / "*")


def java_command(*args, flags=FAST_START, plugins=None):
    """Return the command line that runs a main class or a source file on those jars."""
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    path = f"{classpath()}:{plugins}" if plugins else classpath()
    return [require("java", _INSTALL_JDK), *flags, quiet, "-cp", path, *map(str, args)]


def compile_java(source_file, folder):
    run_tool([require("javac", _INSTALL_JDK), "-cp", classpath(), "-d", folder, source_file])


def run_java(source_file, *args, stdin=None):
    """Run a single-file Java program, or a main class, and return its standard output."""
    if str(source_file).endswith(".java"):
        require("javac", _INSTALL_JDK)
    return run_tool(java_command(source_file, *args), stdin=stdin)


def _fetch(jars):
    """Fill a side folder and rename it, so that an interrupted download is never used."""
    maven = require("mvn", "install Maven (apt-get install maven)")
    partial = jars.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
    run_tool([maven, "--batch-mode", "--quiet", "--file", POM, *goal], timeout=None)
    partial.rename(jars)
