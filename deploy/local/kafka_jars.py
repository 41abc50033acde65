"""Fetches Kafka's broker with Maven, and finds a Java that can run it."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy.local.programs import MissingProgram, find_program
from deploy.local.service import StartFailed

KAFKA_VERSION = "4.4.0"
_OLDEST_JAVA = 17
_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_POM = f"""\
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>crowdix</groupId>
  <artifactId>local-kafka</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


def find_java() -> Path:
    """Returns the path of `java`. Raises `Missing` if there is none, or it is too old for the broker."""
    java = find_program("java")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if version is None or int(version[1]) < _OLDEST_JAVA:
        raise MissingProgram("java", f"at {java} cannot run Kafka {KAFKA_VERSION}")
    return java


def kafka_jars() -> Path:
    """Returns the folder of the broker's jars in the user's cache, and fetches them on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    jars = cache / "crowdix" / f"kafka-{KAFKA_VERSION}"
    if not jars.is_dir():
        _fetch(jars)
    return jars


def _fetch(jars: Path) -> None:
    maven = find_program("mvn")
    print(f"Fetching Kafka {KAFKA_VERSION} with Maven, once, into {jars}", file=sys.stderr)
    jars.parent.mkdir(parents=True, exist_ok=True)
    # The folder appears whole or not at all, so an interrupted fetch is never taken for a finished one.
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        Path(scratch, "pom.xml").write_text(_POM)
        command = [str(maven), "--batch-mode", "--quiet", _COPY_DEPENDENCIES, "-DoutputDirectory=jars"]
        result = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if result.returncode != 0:
            raise StartFailed(f"Maven could not fetch Kafka {KAFKA_VERSION}:\n{result.stdout}{result.stderr}")
        try:
            Path(scratch, "jars").rename(jars)
        except OSError:
            # Losing a race to another process's fetch is as good as winning it.
            if not jars.is_dir():
                raise
