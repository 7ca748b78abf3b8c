"""Times map tiles over HTTP, at every zoom. Usage: viewer.py PROJECT, such as the out-coast of scale.py"""

import http.client
import subprocess
import sys
import time
from urllib.parse import urlsplit

import numpy as np

from coastgrid.store.cube import Cube
from coastgrid.store.workspace import Workspace

cube, rng = Cube.open(Workspace.at(sys.argv[1])), np.random.default_rng(0)
layout, tiles = cube.layout, sorted(cube.tiles[cube.layout.labels[-1]])
command = [sys.executable, "-m", "coastgrid", "view", sys.argv[1], "--port", "0", "--no-browser"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    connection = http.client.HTTPConnection(urlsplit(server.stdout.readline().split()[1]).netloc)
    print(f"{len(tiles):,} tiles")
    for zoom in range(0, -int(np.log2(max(layout.grid.shape) / 128)) - 1, -1):
        side, times = 256 * layout.grid.resolution * 2**-zoom, []
        for index in rng.integers(len(tiles), size=16):
            x, y = layout.tiling.bounds(tiles[index]).centre
            query = f"start={layout.labels[0]}&end={layout.labels[-1]}&low=-1&high=1"
            started = time.perf_counter()
            connection.request("GET", f"/tiles/change/{zoom}/{int(x // side)}/{int(-y // side)}.png?{query}")
            assert connection.getresponse().read().startswith(b"\x89PNG")
            times.append(1000 * (time.perf_counter() - started))
        print(f"zoom {zoom:>3}: median {np.median(times[1:]):.0f} ms, slowest {max(times[1:]):.0f} ms")
    server.terminate()
