"""Several hosts on one Linux machine: network namespaces, joined by cables that can be cut or slowed.

Nothing leads out of this network, not even to the machine that holds it.
"""

import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

TOOLS = "ip", "nft", "unshare", "vde_plug", "wirefilter"
_SWITCH = "switch"
_CABLE_SECONDS = 30  # for its devices to appear, on a busy machine
# Gives a host its name, and lays an empty file system of its own over the folder.
_BOOT = 'hostname "$1" && mount -t tmpfs tmpfs "$2" && cd "$2" && shift 2 && exec "$@"'


class Network(ExitStack):
    """A context manager that removes all it made. Logs go to `folder`, which the hosts themselves cannot see."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.addresses: dict[str, str] = {}

    def add_host(self, host: str) -> str:
        """Returns its address."""
        if not self.addresses:
            self._add_namespace(_SWITCH)
            self._ip(_SWITCH, "link add bridge0 up type bridge")
        self._add_namespace(host)
        self.addresses[host] = f"10.0.0.{len(self.addresses) + 1}"
        control = self._control(host)
        control.unlink(missing_ok=True)
        # Joined by sockets. A cable made of pipes can stall for good.
        ends = [self.folder / f"{host}.{end}" for end in ("near", "far")]
        for end, place, device in zip(ends, (host, _SWITCH), ("eth0", host), strict=True):
            self._spawn(f"cable-{host}", [*self._inside(place), "vde_plug", f"tap://{device}", f"hub://{end}"], None)
            _wait_for(end / "ctl")
        self._spawn(f"cable-{host}", ["wirefilter", "-M", str(control), "-v", ":".join(map(str, ends))], None)
        _wait_for(control)
        self._ip(_SWITCH, f"link set dev {host} master bridge0 up", _CABLE_SECONDS)
        self._ip(host, f"address add {self.addresses[host]}/24 dev eth0", _CABLE_SECONDS)
        self._ip(host, "link set eth0 up")
        self._ip(host, "link set lo up")
        return self.addresses[host]

    def start(self, host: str, command: list[str], environment: dict[str, str]) -> subprocess.Popen:
        """Its home, its working folder and its temporary files are its own."""
        private = {"HOME": str(self.folder), "TMPDIR": str(self.folder)}
        boot = ["unshare", "--mount", "--uts", "sh", "-c", _BOOT, "sh", host, str(self.folder)]
        return self._spawn(host, [*self._inside(host), *boot, *command], environment | private)

    def visit(self, host: str, command: list[str], environment: dict[str, str]) -> str:
        """Runs a command on a host's network, but with this machine's files. Returns what it prints."""
        return subprocess.check_output([*self._inside(host), *command], env=environment, text=True)

    def log(self, host: str) -> str:
        return (self.folder / f"{host}.log").read_text(errors="replace")

    def cut(self, host: str, other: str | None = None) -> None:
        """Drops all packets between a host and another, or all others, so that neither end is told."""
        sender = f"ip saddr {self.addresses[other]}" if other else "iif eth0"
        receiver = f"ip daddr {self.addresses[other]}" if other else "oif eth0"
        rules = f"""table inet cut {{
            chain arriving {{ type filter hook input priority 0; {sender} counter drop; }}
            chain leaving {{ type filter hook output priority 0; {receiver} counter drop; }}
        }}"""
        subprocess.run([*self._inside(host), "nft", "-f", "-"], input=rules, text=True, check=True)

    def mend(self, host: str) -> int:
        """Returns the number of packets that were dropped."""
        words = subprocess.check_output([*self._inside(host), "nft", "list", "table", "inet", "cut"], text=True).split()
        subprocess.run([*self._inside(host), "nft", "delete", "table", "inet", "cut"], check=True)
        return sum(int(words[at + 1]) for at, word in enumerate(words) if word == "packets")

    def delay(self, host: str, milliseconds: int) -> None:
        """In each direction of its cable."""
        with socket.socket(socket.AF_UNIX) as control:
            control.connect(str(self._control(host)))
            control.sendall(f"delay {milliseconds}\n".encode())
            answer = b""
            while b"Success" not in answer:
                more = control.recv(4096)
                if not more:
                    raise OSError(f"wirefilter answers {answer!r}")
                answer += more

    def _control(self, host: str) -> Path:
        return self.folder / f"{host}.cable"

    def _namespace(self, host: str) -> str:
        return f"coastgrid-{os.getpid()}-{host}"

    def _inside(self, host: str) -> list[str]:
        return ["ip", "netns", "exec", self._namespace(host)]

    def _add_namespace(self, host: str) -> None:
        subprocess.run(["ip", "netns", "add", self._namespace(host)], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", self._namespace(host)])

    def _ip(self, host: str, words: str, patience: float = 0) -> None:
        end = time.monotonic() + patience
        while True:
            done = subprocess.run(["ip", "-n", self._namespace(host), *words.split()], capture_output=True, text=True)
            if not done.returncode:
                return
            if time.monotonic() > end:
                raise OSError(f"ip {words}: {done.stderr}")
            time.sleep(0.05)

    def _spawn(self, name: str, command: list[str], environment: dict[str, str] | None) -> subprocess.Popen:
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=log, stderr=log, process_group=0
            )
        self.callback(_end, process)
        return process


def _wait_for(path: Path) -> None:
    end = time.monotonic() + _CABLE_SECONDS
    while not path.exists():
        if time.monotonic() > end:
            raise OSError(f"{path} did not appear.")
        time.sleep(0.05)


def _end(process: subprocess.Popen) -> None:
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
