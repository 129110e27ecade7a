"""A page in headless Chromium."""

import os
import subprocess

QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-sync"


def in_browser(chromium, page, profile, action="dump-dom", *more):
    flags = ["headless", "disable-component-update", *QUIET.split(), f"user-data-dir={profile}"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    address = page if isinstance(page, str) else page.as_uri()
    command = [chromium, *(f"--{flag}" for flag in [*flags, action, *more]), address]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
