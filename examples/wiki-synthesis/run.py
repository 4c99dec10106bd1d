"""Starts the service, runs the recipe on a 5 KB draft, and reads the stored page back."""

import socket
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import uvicorn
from service import app

DRAFT = "# Vegetable stock\n" + "Cover the vegetables with cold water and simmer them for an hour.\n" * 78

listener = socket.create_server(("127.0.0.1", 0))
url = f"http://127.0.0.1:{listener.getsockname()[1]}"
server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
threading.Thread(target=server.run, args=([listener],), daemon=True).start()

stockpot, recipe = Path(sys.executable).with_name("stockpot"), Path(__file__).with_name("wiki-synthesis.yaml")
inputs = ["-i", f"service={url}", "-i", "slug=vegetable-stock", "-i", f"draft={DRAFT}"]
if status := subprocess.run([stockpot, "run", recipe, *inputs]).returncode:
    sys.exit(status)

page = httpx.get(f"{url}/pages/vegetable-stock", trust_env=False).json()
print(f"\nThe service now holds the page {page['title']!r}, with {len(page['body'])} characters.")
