import subprocess
import sys

LIBRARIES = ("httpx2", "httpcore2.http11", "openai._base_client", "anthropic", "google_genai.models", "pydantic_ai")


def test_libraries_do_not_log_each_request():
    script = f"""
import logging
from stockpot.process.logs import set_up_logging
set_up_logging("debug")
for name in {(*LIBRARIES, "worker")}: logging.getLogger(name).info("a request")
"""

    (line,) = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()

    assert line.endswith("worker: a request")
