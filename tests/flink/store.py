"""moto's S3 as a server that logs each request, and can hold one back: `store.py ADDRESS PORT`.

It keeps its files in the working folder. `requests` has a line of JSON for each request. While
there is a file `trap`, the first request whose "HOST METHOD PATH" matches the pattern in it is
held: `trap` becomes `held`, which names the host, and the request goes on once `held` is deleted.
So a test can strike a host at a known point of a job, and need not race it.
"""

import json
import logging
import re
import sys
import threading
import time
from pathlib import Path

from moto.server import create_backend_app
from werkzeug.serving import run_simple

TRAP, HELD, REQUESTS = Path("trap"), Path("held"), Path("requests")
_s3, _lock = create_backend_app("s3"), threading.Lock()


def serve(request, respond):
    host, method, path = request["REMOTE_ADDR"], request["REQUEST_METHOD"], request["PATH_INFO"]
    kind = method
    if "list-type" in request["QUERY_STRING"]:
        kind = "LIST"
    elif "HTTP_X_AMZ_COPY_SOURCE" in request:
        kind = "COPY"
    size = int(request.get("CONTENT_LENGTH") or 0)
    with _lock:
        with REQUESTS.open("a") as log:
            print(json.dumps([host, kind, path, size]), file=log)
        is_held = TRAP.exists() and re.match(TRAP.read_text(), f"{host} {kind} {path}")
        if is_held:
            TRAP.write_text(host)
            TRAP.rename(HELD)
    while is_held and HELD.exists():
        time.sleep(0.1)
    return _s3(request, respond)


if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    run_simple(sys.argv[1], int(sys.argv[2]), serve, threaded=True)
