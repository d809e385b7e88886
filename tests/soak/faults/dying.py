"""The `maoi` command, killed in the middle of a write: `python dying.py PATTERN BYTES ARGUMENT...`.

Once it opens for writing a file whose path matches, the kernel kills it at that byte of the file. SIGXFSZ
leaves as little chance to clean up as `kill -9` does, and needs no luck with the timing.
"""

import os
import re
import resource
import signal
import sys

from maoi.cli.main import main


def die_within(pattern, size_bytes):
    def watch(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_write and re.search(pattern, str(arguments[0])):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))

    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    sys.addaudithook(watch)


if __name__ == "__main__":
    die_within(sys.argv.pop(1), int(sys.argv.pop(1)))
    main()
