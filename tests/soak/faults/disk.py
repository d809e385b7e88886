"""A disk that can be filled, for one process."""

import contextlib
import resource
import subprocess


class SmallDisk:
    """A tmpfs at `folder`. Where mounting is not permitted, a limit on the process's file size stands in."""

    def __init__(self, folder, size_mb):
        self.folder, self._size_mb = folder, size_mb
        self._ballast = folder / "ballast"

    def __enter__(self):
        self.folder.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", f"size={round(self._size_mb * 1000)}k", "tmpfs", self.folder]
        self.is_mounted = subprocess.run(command, capture_output=True, check=False).returncode == 0
        return self

    def __exit__(self, *_):
        if self.is_mounted:
            subprocess.run(["umount", "--lazy", self.folder], check=True)

    def fill(self, pid):
        if not self.is_mounted:
            _limit_file_size(pid, 100)  # not 0, so that a write is cut short
            return
        with self._ballast.open("wb", buffering=0) as file, contextlib.suppress(OSError):
            while file.write(bytes(2**20)):
                pass

    def free(self, pid):
        if self.is_mounted:
            self._ballast.unlink()
        else:
            _limit_file_size(pid, None)


def _limit_file_size(pid, size_bytes):
    _, hard = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (hard if size_bytes is None else size_bytes, hard))
