"""Commands that the user is to copy."""

import shlex
import subprocess
import sys


def command_line(*words: str, platform: str = sys.platform) -> str:
    """cmd.exe keeps single quotes, so Windows gets its own quoting."""
    return subprocess.list2cmdline(words) if platform == "win32" else shlex.join(words)
